//! A self-contained HTML page of text, tables and plots. All text is escaped here.

use std::io::{self, Write};

use plotters::style::RGBColor;
use serde::Deserialize;

use super::plot::{self, Curve};

const STYLE: &str = "body{font:15px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:920px;margin:2em auto;padding:0 1em}\
    h2{margin:1.6em 0 .3em}h3{margin:1.6em 0 .3em}svg{max-width:100%;height:auto}.wide,pre{overflow-x:auto}pre{background:#f4f4f4;padding:.5em 1em}\
    table{border-collapse:collapse;font-variant-numeric:tabular-nums;width:100%;margin:.6em 0}\
    th,td{padding:.2em .6em;text-align:left;vertical-align:top;border-bottom:1px solid #ddd}.number{text-align:right}\
    dt{float:left;width:7em;color:#666}dd{margin-left:7em;overflow-wrap:anywhere}\
    .key{display:inline-block;margin-right:1.2em}.key i{display:inline-block;width:1.4em;height:.3em;margin-right:.4em;vertical-align:middle}\
    .note{background:#fff4d6;padding:.5em 1em}.claim{border-left:4px solid;padding:0 1em;margin:1em 0}.claim p{margin:.2em 0}\
    .holds{border-color:#009e73}.fails{border-color:#d55e00}.untested{border-color:#999}";

#[derive(Deserialize)]
pub(crate) struct HtmlPage {
    pub(super) title: String,
    pub(super) blocks: Vec<HtmlBlock>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum HtmlBlock {
    Heading(String),
    Subheading(String),
    Text(String),
    /// A caveat, which stands out.
    Note(String),
    Code(String),
    /// Pairs of a name and any text.
    Facts(Vec<(String, String)>),
    /// A heading that starts with `>` has its column aligned to the right.
    Table {
        headings: Vec<String>,
        rows: Vec<Vec<String>>,
    },
    /// Each line has its name.
    Plot {
        x_label: String,
        y_label: String,
        lines: Vec<(String, Curve)>,
    },
    /// `holds` is `None` if it could not be tested.
    Claim {
        holds: Option<bool>,
        title: String,
        paragraphs: Vec<String>,
    },
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl HtmlPage {
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let title = escape(&self.title);
        write!(
            out,
            "<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content=\"width=device-width\">"
        )?;
        write!(out, "<title>{title}</title><style>{STYLE}</style><h1>{title}</h1>")?;
        for block in &self.blocks {
            block.write(out)?;
        }
        writeln!(out, "</html>")
    }
}

impl HtmlBlock {
    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Heading(text) => write!(out, "<h2>{}</h2>", escape(text)),
            Self::Subheading(text) => write!(out, "<h3>{}</h3>", escape(text)),
            Self::Text(text) => write!(out, "<p>{}", escape(text)),
            Self::Note(text) => write!(out, "<p class=note>{}", escape(text)),
            Self::Code(text) => write!(out, "<pre>{}</pre>", escape(text)),
            Self::Facts(facts) => {
                write!(out, "<dl>")?;
                for (name, text) in facts {
                    write!(out, "<dt>{}<dd>{}", escape(name), escape(text))?;
                }
                write!(out, "</dl>")
            }
            Self::Table { headings, rows } => write_table(out, headings, rows),
            Self::Plot { x_label, y_label, lines } => write_plot(out, x_label, y_label, lines),
            Self::Claim { holds, title, paragraphs } => {
                let class = holds.map_or("untested", |holds| if holds { "holds" } else { "fails" });
                write!(out, "<div class=\"claim {class}\"><p><b>{}</b>", escape(title))?;
                for text in paragraphs {
                    write!(out, "<p>{}", escape(text))?;
                }
                write!(out, "</div>")
            }
        }
    }
}

fn write_table(out: &mut impl Write, headings: &[String], rows: &[Vec<String>]) -> io::Result<()> {
    let class = |heading: &str| if heading.starts_with('>') { " class=number" } else { "" };
    write!(out, "<div class=wide><table><tr>")?;
    for heading in headings {
        write!(out, "<th{}>{}", class(heading), escape(heading.trim_start_matches('>')))?;
    }
    for row in rows {
        write!(out, "<tr>")?;
        for (heading, cell) in headings.iter().zip(row) {
            write!(out, "<td{}>{}", class(heading), escape(cell))?;
        }
    }
    write!(out, "</table></div>")
}

fn write_plot(
    out: &mut impl Write,
    x_label: &str,
    y_label: &str,
    lines: &[(String, Curve)],
) -> io::Result<()> {
    let points: Vec<_> = lines.iter().map(|(_, line)| line).collect();
    let svg = plot::chart(&points, x_label, y_label)
        .map_err(|error| io::Error::other(error.to_string()))?;
    write!(out, "{svg}<p>")?;
    for (index, (name, _)) in lines.iter().enumerate() {
        let (RGBColor(red, green, blue), name) = (plot::colour(index), escape(name));
        write!(
            out,
            "<span class=key><i style=\"background:rgb({red},{green},{blue})\"></i>{name}</span>"
        )?;
    }
    Ok(())
}

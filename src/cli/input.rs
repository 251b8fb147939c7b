//! Reading files, the same way in every command.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::output::say;
use crate::formats::{self, Format, InputFile, ReadOptions, RouteFile, UpdateFile};
use crate::net::NextHops;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum NextHopKind {
    /// The next hop that the file gives
    Address,
    /// The neighbour AS, as in the papers
    As,
}

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Input")]
pub(super) struct InputArgs {
    /// Read this BGP peer's routes from a dump, or the paths with this next hop from a `show ip bgp` that marks no best path [default: the peer with the most routes]
    #[arg(long, value_name = "IP")]
    peer: Option<IpAddr>,
    /// Read this VRF or table from a router's listing [default: the one with the most routes]
    #[arg(long, value_name = "NAME")]
    vrf: Option<String>,
    /// The table's format. In a list, the later values are for the later tables, or for --updates
    #[arg(long, value_enum, value_delimiter = ',', default_value = "auto")]
    format: Vec<Format>,
    /// What to take as the next hop of a route in a BGP dump or table
    #[arg(long, value_name = "KIND", value_enum, default_value_t = NextHopKind::Address)]
    next_hop: NextHopKind,
    /// Read 10.1.2.3/8 as 10.0.0.0/8
    #[arg(long)]
    clear_host_bits: bool,
    /// If a prefix is listed with two next hops, keep the last
    #[arg(long)]
    keep_last: bool,
    /// Use what there is of a file that was cut short
    #[arg(long)]
    allow_truncated: bool,
    /// Skip bad lines and corrupt records
    #[arg(long)]
    skip_bad: bool,
}

/// Shows on a terminal only, and leaves nothing behind.
pub(super) fn progress(what: impl Into<String>, total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{msg} {wide_bar} {percent:>3}%"),
        None => (ProgressBar::new_spinner(), "{msg} {spinner} {elapsed}"),
    };
    if total.is_none() && !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_message(what.into()).with_finish(ProgressFinish::AndClear)
}

fn open(path: &Path) -> Result<InputFile> {
    Ok(InputFile::open(path)?
        .watched(|name, size, bytes| progress(format!("reading {name}"), size).wrap_read(bytes)))
}

fn read_table(
    path: &Path,
    format: Format,
    options: &ReadOptions,
    hops: &mut NextHops,
) -> Result<RouteFile> {
    let file = RouteFile::read(open(path)?, format, options, hops)?;
    file.notes.iter().for_each(say);
    Ok(file)
}

pub(super) fn check_one_stdin<'a>(
    paths: impl IntoIterator<Item = &'a std::path::PathBuf>,
) -> Result<()> {
    if paths.into_iter().filter(|path| path.as_os_str() == "-").count() > 1 {
        bail!("only one file can be standard input");
    }
    Ok(())
}

impl InputArgs {
    pub const FLAGS: &[&str] = &[
        "peer",
        "vrf",
        "format",
        "next-hop",
        "clear-host-bits",
        "keep-last",
        "allow-truncated",
        "skip-bad",
    ];

    pub fn options(&self) -> ReadOptions {
        let Self { peer, clear_host_bits, keep_last, allow_truncated, skip_bad, next_hop, .. } =
            *self;
        ReadOptions {
            peer,
            vrf: self.vrf.clone(),
            as_next_hop: next_hop == NextHopKind::As,
            clear_host_bits,
            keep_last,
            allow_truncated,
            skip_bad,
            ..ReadOptions::default()
        }
    }

    pub fn table(&self, path: &Path, hops: &mut NextHops) -> Result<RouteFile> {
        let known = hops.len();
        let mut file = self.table_as_listed(0, path, hops)?;
        hops.renumber(known, &mut file.table);
        Ok(file)
    }

    /// The `index`th table, with its next hops numbered in the order of its lines.
    pub fn table_as_listed(
        &self,
        index: usize,
        path: &Path,
        hops: &mut NextHops,
    ) -> Result<RouteFile> {
        let format = self.format.get(index).or(self.format.last()).copied().unwrap_or_default();
        read_table(path, format, &self.options(), hops)
    }

    /// A listing of a forwarding table, without the routes that it marks as not installed.
    pub fn installed_routes(&self, path: &Path, hops: &mut NextHops) -> Result<RouteFile> {
        let options = ReadOptions { only_installed: true, ..self.options() };
        read_table(path, self.format.first().copied().unwrap_or_default(), &options, hops)
    }

    /// No path is no updates.
    pub fn updates(
        &self,
        path: Option<&Path>,
        base: &RouteFile,
        hops: &mut NextHops,
    ) -> Result<UpdateFile> {
        let Some(path) = path else { return Ok(UpdateFile::default()) };
        let file = formats::read_updates(
            open(path)?,
            self.format.get(1).copied().unwrap_or_default(),
            base,
            &self.options(),
            hops,
        )?;
        file.notes.iter().for_each(say);
        Ok(file)
    }
}

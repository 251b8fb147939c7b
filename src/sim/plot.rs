//! Line charts as SVG.

use plotters::prelude::*;

pub(super) type Curve = Vec<(f64, f64)>;

/// Tells apart for most kinds of colour blindness (Okabe and Ito).
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
];

/// Past the seventh line the colours come again, paler.
pub(super) fn colour(index: usize) -> RGBColor {
    let (RGBColor(red, green, blue), round) =
        (COLOURS[index % COLOURS.len()], (index / COLOURS.len() % 3) as f64);
    let pale = |value: u8| (f64::from(value) + (255.0 - f64::from(value)) * round * 0.35) as u8;
    RGBColor(pale(red), pale(green), pale(blue))
}

fn short(value: f64) -> String {
    let (value, unit) = [(1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|unit| value >= unit.0)
        .map_or((value, ""), |unit| (value / unit.0, unit.1));
    format!("{}{unit}", format!("{value:.4}").trim_end_matches('0').trim_end_matches('.'))
}

/// 1, 2 and 5 times each power of ten, or only the powers where those would crowd.
fn marks(floor: f64, top: f64) -> Vec<f64> {
    let steps = if top / floor > 3000.0 { &[1.0][..] } else { &[1.0, 2.0, 5.0] };
    let all = (-9..20).flat_map(|power| steps.iter().map(move |step| step * 10f64.powi(power)));
    all.filter(|mark| (floor..top).contains(mark)).collect()
}

/// The y axis is logarithmic, and so has no place for 0: such points lie on its floor.
pub(super) fn chart(
    lines: &[&Curve],
    x_label: &str,
    y_label: &str,
) -> Result<String, Box<dyn std::error::Error>> {
    let points = || lines.iter().copied().flatten();
    let right = points().map(|point| point.0).fold(1e-3, f64::max) * 1.03;
    let top = points().map(|point| point.1).fold(1e-3, f64::max) * 1.3;
    let floor = points().map(|point| point.1).filter(|&y| y > 0.0).fold(top / 4.0, f64::min) / 1.3;
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (900, 340)).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin(12)
            .x_label_area_size(44)
            .y_label_area_size(70)
            .build_cartesian_2d(
                0.0..right,
                (floor..top).log_scale().with_key_points(marks(floor, top)),
            )?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(225, 225, 225))
            .label_style(("sans-serif", 17))
            .x_desc(x_label)
            .y_desc(y_label)
            .x_label_formatter(&|x| short(*x))
            .y_label_formatter(&|y| short(*y))
            .draw()?;
        for (index, line) in lines.iter().enumerate() {
            let series = LineSeries::new(
                line.iter().map(|&(x, y)| (x, y.max(floor))),
                colour(index).filled().stroke_width(2),
            );
            chart.draw_series(series.point_size(if line.len() < 20 { 4 } else { 0 }))?;
        }
        area.present()?;
    }
    Ok(svg)
}

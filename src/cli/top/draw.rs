//! The dashboard's layout. It is made for 80×24, and grows from there.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::symbols::Marker;
use ratatui::text::Line;
use ratatui::widgets::{Axis, Block, Chart, Dataset, GraphType, LineGauge, Paragraph, Row, Table};

use super::dashboard::{Dashboard, HISTORY};
use crate::cli::remote::alarm_lines;
use crate::cli::show::status;
use crate::cli::show_bgp;
use crate::cli::show_hot_set::{messages_verb, recent_shares};
use crate::text::grouped;

pub(super) fn dashboard(frame: &mut Frame<'_>, dashboard: &Dashboard) {
    let sessions = &dashboard.latest.summary.bgp_sessions;
    let heights =
        [Length(2), Length((!sessions.is_empty()).into()), Fill(1), Length(3), Length(1), Fill(1)];
    let [head, bgp, chart, levels, rates, lists] = Layout::vertical(heights).areas(frame.area());
    heading(frame, head, dashboard);
    frame.render_widget(Line::from(format!("BGP: {}", show_bgp::in_brief(sessions))), bgp);
    hit_ratios(frame, chart, dashboard);
    occupancy(frame, levels, dashboard);

    let weight = if dashboard.latest.summary.weight == "bytes" { "bytes" } else { "packets" };
    let rate = |counter| dashboard.rate_text(counter);
    let (packets, moves) = (rate(|s| s.packets), rate(|s| s.l1_installs + s.l2_installs));
    let (updates, writes) = (rate(|s| s.route_updates), rate(|s| s.writes));
    frame.render_widget(
        Line::from(format!(
            "a second: {packets} {weight}, {moves} moves, {updates} route updates, {writes} writes"
        )),
        rates,
    );

    let [left, right] = Layout::horizontal([Fill(1), Fill(1)]).areas(lists);
    let hottest =
        dashboard.latest.hottest.iter().map(|entry| (&entry.level, &entry.prefix, entry.packets));
    list(frame, left, &format!(" Hottest entries ({weight}) "), hottest);
    let hitters = dashboard
        .latest
        .hitters
        .iter()
        .map(|hitter| (&hitter.level, &hitter.prefix, hitter.count.into()));
    list(frame, right, " Light hitters (count) ", hitters);
}

fn heading(frame: &mut Frame<'_>, area: Rect, dashboard: &Dashboard) {
    let s = &dashboard.latest.summary;
    let title = match &*s.export_to {
        "nowhere" => format!("cfca, measuring only: {}", status(s)),
        _ => format!("cfca on {}: {}", s.switch, status(s)),
    };
    let title = Line::from(title).bold();
    let alarms = alarm_lines(&s.alarms, &s.named_alarms);
    let detail = match dashboard.trouble.as_ref().or(alarms.first()) {
        Some(alarm) => Line::from(format!("ALARM: {alarm}")).red(),
        None => Line::from(format!(
            "{} routes, scheme {}, policy {}",
            grouped(s.routes),
            s.scheme,
            s.policy
        )),
    };
    frame.render_widget(Paragraph::new(vec![title, detail]), area);
    frame.render_widget(Line::from("q quits").dim().right_aligned(), Rect { height: 1, ..area });
}

fn hit_ratios(frame: &mut Frame<'_>, area: Rect, dashboard: &Dashboard) {
    let lines = [0, 1].map(|index| {
        (0..)
            .zip(&dashboard.ratios)
            .filter_map(|(age, ratios)| Some((-f64::from(age), (*ratios)?[index])))
            .collect::<Vec<_>>()
    });
    let floor =
        ((lines[0].iter().map(|point| point.1).fold(99.0, f64::min) / 5.0).floor() * 5.0).max(0.0);
    let title = match dashboard.ratios.front().copied().flatten() {
        Some([l1, _]) if !dashboard.latest.summary.collector.is_empty() => {
            Line::from(format!(" Served by the hot set or the fallback: {l1:.2}%, as predicted "))
                .green()
        }
        Some([l1, both]) => Line::from(vec![
            " Hits: ".into(),
            format!("L1 {l1:.2}%").green(),
            format!("  L1 or L2 {both:.2}% ").cyan(),
        ]),
        None => Line::from(" Hits: no packets "),
    };
    let dataset = |points, colour: Color| {
        Dataset::default()
            .data(points)
            .marker(Marker::Braille)
            .graph_type(GraphType::Line)
            .style(colour)
    };
    let s = &dashboard.latest.summary;
    let recent = s
        .predicted_share
        .map(|_| format!(" Recent: {} ", recent_shares(s.predicted_share, s.verified_share)));
    let chart = Chart::new(vec![dataset(&lines[1], Color::Cyan), dataset(&lines[0], Color::Green)])
        .block(
            Block::bordered()
                .title(title)
                .title_bottom(recent.unwrap_or_default())
                .title_bottom(Line::from(format!(" last {HISTORY} s ")).right_aligned()),
        )
        .x_axis(Axis::default().bounds([-(HISTORY as f64), 0.0]))
        .y_axis(
            Axis::default().bounds([floor, 100.0]).labels([format!("{floor}%"), "100%".into()]),
        );
    frame.render_widget(chart, area);
}

fn occupancy(frame: &mut Frame<'_>, area: Rect, dashboard: &Dashboard) {
    let s = &dashboard.latest.summary;
    let levels = [
        ("L1", s.l1_entries, s.l1_size),
        ("L2", s.l2_entries, s.l2_size),
        ("DRAM", s.dram_entries, s.dram_size),
    ];
    let shown = if s.collector.is_empty() { levels.len() } else { 1 };
    if let Some(row) = area.rows().nth(shown) {
        let records = dashboard.rate_text(|s| s.flow_records);
        let skipped = grouped(s.bad_datagrams + s.unlisted_datagrams + s.dropped_datagrams);
        let flows = format!(
            "flows to {}: {records} records a second; {skipped} datagrams skipped",
            s.collector
        );
        frame.render_widget(Line::from(flows), row);
    }
    if let Some((verb, row)) = messages_verb(s).zip(area.rows().nth(shown + 1)) {
        let (rate, all) = (dashboard.rate_text(|s| s.bgp_messages), grouped(s.bgp_messages));
        let messages = format!("BGP messages {verb}: {rate} a second; {all} in all");
        frame.render_widget(Line::from(messages), row);
    }
    for ((name, entries, size), row) in levels.into_iter().take(shown).zip(area.rows()) {
        let gauge = LineGauge::default()
            .label(format!("{name:4} {:>9} of {:>9}", grouped(entries), grouped(size)))
            .ratio((entries as f64 / size.max(1) as f64).min(1.0))
            .filled_symbol("█")
            .filled_style(Style::new().green());
        frame.render_widget(gauge, row);
    }
}

fn list<'a>(
    frame: &mut Frame<'_>,
    area: Rect,
    title: &str,
    items: impl Iterator<Item = (&'a String, &'a String, u64)>,
) {
    let row = |(level, prefix, count): (&'a String, &'a String, u64)| {
        Row::new([
            Line::from(&**level),
            Line::from(&**prefix),
            Line::from(grouped(count)).right_aligned(),
        ])
    };
    let table =
        Table::new(items.take(area.height.into()).map(row), [Length(2), Fill(1), Length(11)]);
    frame.render_widget(table.block(Block::bordered().title(title)), area);
}

#[cfg(test)]
mod tests {
    use ratatui::Terminal;
    use ratatui::backend::TestBackend;

    use super::*;
    use crate::cli::top::PolledState;
    use crate::proto::admin::{BgpSession, CachedEntry, Summary};

    fn screen(width: u16, height: u16) -> String {
        screen_of(&Summary::default(), width, height)
    }

    fn screen_of(rest: &Summary, width: u16, height: u16) -> String {
        let mut board = Dashboard::default();
        for seconds in 0..3 {
            let (l1_hits, dram_hits, route_updates) = (900 * seconds, 100 * seconds, 7 * seconds);
            let summary = Summary {
                state: "primary".into(),
                uptime_seconds: seconds as f64,
                l1_hits,
                dram_hits,
                route_updates,
                bgp_messages: 5 * seconds,
                ..rest.clone()
            };
            let hottest = vec![CachedEntry {
                level: "L1".into(),
                prefix: "203.0.113.128/25".into(),
                packets: 1234,
                ..CachedEntry::default()
            }];
            board.take(Ok(PolledState { summary, hottest, hitters: Vec::new() }));
        }
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| dashboard(frame, &board)).unwrap();
        terminal.backend().to_string()
    }

    #[test]
    fn a_hot_set_shows_its_share_its_messages_and_its_sessions() {
        let session = |peer: &str, state: &str| BgpSession {
            peer: peer.into(),
            state: state.into(),
            table_complete: true,
            routes_received: 1_288_500,
            ..BgpSession::default()
        };
        let summary = Summary {
            collector: "10.0.0.1:6343".into(),
            export_to: "nowhere".into(),
            predicted_share: Some(0.9),
            verified_share: Some(0.71),
            bgp_sessions: vec![session("10.0.0.2", "established"), session("10.0.0.3", "idle")],
            ..Summary::default()
        };
        let screen = screen_of(&summary, 80, 24);
        for text in [
            "measuring only",
            "10.0.0.2 established, 1,288,500 routes; 10.0.0.3 down",
            "or the fallback: 90.00%",
            "90.00% predicted, 71.00% verified",
            "would be sent: 5 a second; 10 in all",
        ] {
            assert!(screen.contains(text), "{text} is not in\n{screen}");
        }
    }

    #[test]
    fn everything_fits_80_by_24_and_a_tiny_terminal_is_no_crash() {
        let screen_80 = screen(80, 24);
        for text in
            ["L1 90.00%", "7 route updates", "203.0.113.128/25", "1,234", "Light hitters", "DRAM"]
        {
            assert!(screen_80.contains(text), "{text} is not in\n{screen_80}");
        }
        for (width, height) in [(1, 1), (10, 3), (30, 8), (3, 60)] {
            assert_eq!(screen(width, height).lines().count(), usize::from(height));
        }
    }
}

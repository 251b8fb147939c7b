//! An alarm lasts for as long as its cause, and no longer.

use super::*;

fn alarms(bench: &Bench) -> Vec<&'static str> {
    bench.manager.alarms().iter().map(|alarm| alarm.kind.name()).collect()
}

#[test]
fn a_full_dram_raises_an_alarm_lets_other_changes_pass_and_recovers() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b, 30.0.0.0/8 a, 40.0.0.0/8 b", 5);
    bench.change("10.0.0.0/10 b, 20.0.0.0/8 a");
    assert_eq!(bench.drain(), [["modify 20.0.0.0/8 in DRAM"]]);
    let alarm = &bench.manager.alarms()[0];
    assert_eq!(alarm.kind.name(), "dram_full");
    assert!(alarm.text.contains("need 6 entries"), "{alarm}");
    bench.change("30.0.0.0/8, 40.0.0.0/8");
    bench.drain();
    assert!(bench.manager.is_settled() && bench.manager.alarms().is_empty());
}

#[test]
fn a_refused_write_raises_an_alarm_until_it_has_gone_through() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b", 100);
    bench.change("20.0.0.0/8 a");
    bench.batch(MAX_BATCH, u32::MAX);
    let alarm = &bench.manager.alarms()[0];
    assert_eq!(alarm.kind.name(), "write_refused");
    assert_eq!(alarm.text, "cannot modify 20.0.0.0/8 in DRAM: refused");
    bench.tick(Duration::from_secs(1));
    assert_eq!(bench.drain(), [["modify 20.0.0.0/8 in DRAM"]]);
    assert!(bench.manager.alarms().is_empty());
}

#[test]
fn an_alarm_about_writes_outlasts_a_new_reading_and_a_bulk_edit() {
    for (name, change, cure) in [
        ("dram_full", "10.0.0.0/12 b", "10.0.0.0/12"),
        ("write_refused", "20.0.0.0/8 a", "20.0.0.0/8 b"),
    ] {
        let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b", 4);
        bench.change(change);
        bench.batch(MAX_BATCH, u32::MAX);
        assert_eq!(alarms(&bench), [name]);
        bench.manager.detach();
        assert_eq!(alarms(&bench), [name]);
        bench.reattach();
        assert_eq!(alarms(&bench), [name]);
        bench.manager.edit_in_bulk(|_| ());
        assert_eq!(alarms(&bench), [name]);

        bench.change(cure);
        bench.drain();
        bench.change("20.0.0.0/8 a");
        assert!(!bench.manager.is_settled() && alarms(&bench).is_empty());
    }
}

#[test]
fn a_standby_has_no_alarm_about_the_tables() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b", 10);
    bench.change("20.0.0.0/24 a");
    bench.drain();
    bench.manager.detach();
    assert_eq!(alarms(&bench), ["dram_full"]);
    bench.manager.stand_by();
    assert!(alarms(&bench).is_empty());
}

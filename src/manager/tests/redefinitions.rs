//! Next hops that change under their routes. `x` and `y` are objects, which lead to `d` and `e` at first.

use super::*;

#[test]
fn a_plain_redefinition_is_one_write_even_while_other_routes_wait() {
    let mut bench = Bench::with("10.0.0.0/8 x, 20.0.0.0/8 x, 30.0.0.0/8 a, 40.0.0.0/8 a", 100);
    bench.change("30.0.0.0/8, x = f");
    assert_eq!(bench.drain_all(), [["modify next hop 1", "delete 30.0.0.0/8 in DRAM"]]);
}

#[test]
fn a_row_waits_for_the_entries_that_leave_it_and_new_ones_wait_for_the_row() {
    let mut bench = Bench::with("10.0.0.0/8 x, 20.0.0.0/8 x, 30.0.0.0/8 y, 40.0.0.0/8 y", 100);
    bench.change("10.0.0.0/8 y, x = f, 30.0.0.0/8 x");
    assert_eq!(
        bench.drain_all(),
        [["modify 10.0.0.0/8 in DRAM"], ["modify next hop 1"], ["modify 30.0.0.0/8 in DRAM"]]
    );
}

#[test]
fn a_row_waits_for_a_route_that_leaves_it_from_under_a_default() {
    let mut bench = Bench::with("0.0.0.0/0 x, 20.0.0.0/8 a", 100);
    bench.change("10.0.0.0/8 a, x = f, 20.0.0.0/8");
    assert_eq!(
        bench.drain_all(),
        [["insert 10.0.0.0/8 in DRAM"], ["modify next hop 1"], ["delete 20.0.0.0/8 in DRAM"]]
    );
}

#[test]
fn a_split_with_pieces_that_stay_does_not_cost_the_row_its_id() {
    let mut bench = Bench::with("10.0.0.0/8 x, 20.0.0.0/8 a", 100);
    bench.change("10.0.0.0/9 a, x = f");
    assert_eq!(bench.drain_all().concat().last().unwrap(), "modify next hop 1");
    assert!(bench.manager.is_settled());
}

#[test]
fn next_hops_that_swap_routes_and_are_both_redefined_get_new_ids() {
    let mut bench = Bench::with("10.0.0.0/8 x, 20.0.0.0/8 y, 30.0.0.0/8 x, 40.0.0.0/8 y", 100);
    bench.change("10.0.0.0/8 a, 20.0.0.0/8 a, x = b, y = c, 10.0.0.0/8 y, 20.0.0.0/8 x");
    assert_eq!(bench.drain_all().concat(), [""; 0]);
    bench.tick(Duration::from_secs(1));
    bench.drain();
    assert!(bench.manager.is_settled());
    assert_eq!((bench.findings(), bench.pipeline.rows().len()), (Vec::new(), 1 + 2));
}

#[test]
fn a_new_controller_orders_the_redefinitions_that_it_has_missed() {
    let mut bench = Bench::with("10.0.0.0/8 x, 20.0.0.0/8 x, 30.0.0.0/8 a", 100);
    bench.change("10.0.0.0/8 a, x = f");
    bench.restart_controller();
    assert_eq!(bench.drain_all(), [["modify 10.0.0.0/8 in DRAM"], ["modify next hop 1"]]);
}

#[test]
fn a_redefinition_that_is_undone_while_it_is_written_is_not_taken_for_done() {
    let mut bench = Bench::with("10.0.0.0/8 x", 100);
    bench.change("x = f");
    let batch = bench.manager.next_batch(MAX_BATCH);
    bench.change("x = d");
    assert!(
        !bench.manager.is_settled() && !bench.manager.is_written("10.0.0.0/8".parse().unwrap())
    );
    bench.pipeline.write(&batch[0]).unwrap();
    bench.manager.acknowledge(&batch, &[]).unwrap();
    assert_eq!(bench.drain_all(), [["modify next hop 1"]]);
}

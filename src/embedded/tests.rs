//! The client against the embedded switch.

use super::Embedded;
use crate::net::{Family, Prefix};
use crate::p4runtime::{Client, Program};
use crate::switch::{
    CAPACITY, Entry, Level, Notifiers, Op, Refusal, Session, Strays, Switch, Write,
};

#[tokio::test]
async fn each_refusal_of_a_batch_of_several_requests_comes_back_at_its_index() {
    let client = Client::new(
        Embedded::start(1, &[]).unwrap().into_target(),
        1,
        10,
        Program::built_in().unwrap(),
    );
    let (notifiers, _) = Notifiers::open();
    let session = client.connect(notifiers).await.unwrap();
    session.lead().await.unwrap();
    assert_eq!(session.prepare().await.unwrap(), CAPACITY);

    let write = |op, number: usize| Write::Entry {
        op,
        level: Level::L1,
        prefix: Prefix::from_bits(Family::V6, number as u128, 128),
        entry: Entry::default(),
    };
    let is_refused = |number: &usize| *number == 7 || *number >= 1500;
    let batch: Vec<_> = (0..3200)
        .map(|number| write(if is_refused(&number) { Op::Delete } else { Op::Insert }, number))
        .collect();
    let expected: Vec<_> =
        (0..3200).filter(is_refused).map(|index| (index, Refusal::Missing)).collect();
    assert_eq!(session.write(&batch).await.unwrap(), expected);
    assert_eq!(session.read(Strays::Count).await.unwrap().entries[Level::L1].len(), 1499);
}

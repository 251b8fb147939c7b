//! The reasons for which a controller stops. It survives anything else.

#[derive(Debug, thiserror::Error)]
pub(crate) enum FatalError {
    #[error(
        "the routes need {needed} entries, but the switch's DRAM table holds {capacity}. \
         `cfca aggregate --compare` shows what each scheme needs"
    )]
    DoesNotFit { needed: usize, capacity: usize },
    #[error("cannot follow Linux over netlink: {0}")]
    Netlink(#[from] std::io::Error),
    #[error("the thread of the BGP sessions has stopped")]
    BgpThread,
    #[error("the thread of the flow collector has stopped")]
    CollectorThread,
}

//! Deals a multipath set's buckets to its paths, and moves as few as it can when the paths change.
//!
//! The method is Huntington and Hill's. It gives every path a bucket before any gets two, and when
//! a path leaves, no other loses one. So the flows of the survivors stay where they are.

use crate::switch::Action;

const SIZES: [usize; 6] = [32, 64, 128, 256, 512, 1024];
/// With this many buckets each, equal paths stay within the tolerance however many of them fail.
const BUCKETS_PER_PATH: usize = 10;
const TOLERANCE: f64 = 0.1;

pub(super) type WeightedPath = (Action, u32);

/// The fewest buckets that keep every path within the tolerance. `Err` has the largest size, if none does.
pub(super) fn needed(paths: &[WeightedPath]) -> Result<usize, usize> {
    let (total, most) =
        (paths.iter().map(|path| f64::from(path.1)).sum::<f64>(), SIZES[SIZES.len() - 1]);
    let is_fair = |&size: &usize| {
        let buckets = deal(paths, &vec![None; size]);
        paths.iter().all(|&(action, weight)| {
            let held = buckets.iter().filter(|&&bucket| bucket == action).count();
            (held as f64 * total / (size as f64 * f64::from(weight)) - 1.0).abs() <= TOLERANCE
        })
    };
    SIZES
        .into_iter()
        .filter(|&size| size >= most.min(BUCKETS_PER_PATH * paths.len()))
        .find(is_fair)
        .ok_or(most)
}

/// Each bucket's new action, given the action that it has `held`. No two paths share an action.
pub(super) fn deal(paths: &[WeightedPath], held: &[Option<Action>]) -> Vec<Action> {
    let (mut owned, mut free) = (vec![Vec::new(); paths.len()], Vec::new());
    for (bucket, &action) in held.iter().enumerate().rev() {
        match paths.iter().position(|path| Some(path.0) == action) {
            Some(owner) => owned[owner].push(bucket),
            None => free.push(bucket),
        }
    }
    // The lower this is, the more a path that has `count` buckets deserves another.
    let fill = |path: usize, count: f64| count * (count + 1.0) / f64::from(paths[path].1).powi(2);
    let by_fill = |a: &(usize, f64), b: &(usize, f64)| a.1.total_cmp(&b.1);
    loop {
        let counts = || owned.iter().map(|buckets| buckets.len() as f64).enumerate();
        let taker = counts().map(|(path, count)| (path, fill(path, count))).min_by(by_fill);
        let giver = counts().map(|(path, count)| (path, fill(path, count - 1.0))).max_by(by_fill);
        let (Some((taker, need)), Some((giver, surplus))) = (taker, giver) else { break };
        let bucket = match free.pop() {
            None if surplus > need => owned[giver].pop(),
            spare => spare,
        };
        let Some(bucket) = bucket else { break };
        owned[taker].push(bucket);
    }
    let mut buckets = vec![Action::Drop; held.len()];
    for (path, owned) in paths.iter().zip(owned) {
        for bucket in owned {
            buckets[bucket] = path.0;
        }
    }
    buckets
}

#[cfg(test)]
mod tests {
    use super::*;

    fn paths(weights: &[u32]) -> Vec<WeightedPath> {
        (1..)
            .zip(weights)
            .map(|(port, &weight)| (Action::Attached(port.try_into().unwrap()), weight))
            .collect()
    }

    fn is_fair(paths: &[WeightedPath], buckets: &[Action]) -> bool {
        let total: u32 = paths.iter().map(|path| path.1).sum();
        paths.iter().all(|&(action, weight)| {
            let share = buckets.iter().filter(|&&held| held == action).count() as f64
                / buckets.len() as f64;
            (0.9..=1.1).contains(&(share * f64::from(total) / f64::from(weight)))
        })
    }

    #[test]
    fn every_path_is_within_a_tenth_of_its_share_or_the_set_is_called_unfair() {
        for weights in
            (2..=64).map(|count| vec![1; count]).chain([vec![100, 1], vec![10, 1, 1], vec![1, 3]])
        {
            let paths = paths(&weights);
            assert!(
                is_fair(&paths, &deal(&paths, &vec![None; needed(&paths).unwrap()])),
                "{weights:?}"
            );
        }
        let paths = paths(&[60_000, 1]);
        assert!(deal(&paths, &vec![None; needed(&paths).unwrap_err()]).contains(&paths[1].0));
    }

    #[test]
    fn only_the_buckets_of_a_path_that_leaves_or_returns_move() {
        for weights in (3..=64).map(|count| vec![1; count]).chain([vec![1, 2, 3, 4]]) {
            let all = paths(&weights);
            let again = |paths: &[WeightedPath], before: &[Action]| {
                deal(paths, &before.iter().copied().map(Some).collect::<Vec<_>>())
            };
            let first = deal(&all, &vec![None; needed(&all).unwrap()]);
            let second = again(&all[1..], &first);
            let third = again(&all, &second);
            assert!(
                first.iter().zip(&second).all(|(&old, &new)| (old == all[0].0) == (old != new))
            );
            assert!(second.iter().zip(&third).all(|(&old, &new)| old == new || new == all[0].0));
            assert!(is_fair(&all[1..], &second) && is_fair(&all, &third), "{weights:?}");
        }
    }
}

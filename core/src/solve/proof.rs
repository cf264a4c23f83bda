//! Why there is no solution: the leaves of PubGrub's tree of deductions.

use std::collections::HashSet;
use std::sync::Arc;

use pubgrub::{DerivationTree, External};

use super::package_table::Id;
use super::version_set::RankSet;

pub(super) type Proof = Vec<External<Id, RankSet, String>>;

/// Walks and frees the proof without recursion, since it is as deep as the longest chain of usages.
pub(super) fn leaves(proof: DerivationTree<Id, RankSet, String>) -> Proof {
    let (mut leaves, mut seen) = (Vec::new(), HashSet::new());
    let mut pending = vec![Arc::new(proof)];
    while let Some(tree) = pending.pop() {
        match &*tree {
            DerivationTree::External(leaf) => leaves.push(leaf.clone()),
            DerivationTree::Derived(step) => {
                // The last owner hands the causes on as well, or dropping it would recurse into them.
                if seen.insert(Arc::as_ptr(&tree)) || Arc::strong_count(&tree) == 1 {
                    pending.extend([step.cause1.clone(), step.cause2.clone()]);
                }
            }
        }
    }
    leaves
}

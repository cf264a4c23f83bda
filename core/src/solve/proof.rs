//! Extracts the leaves of PubGrub's derivation tree, which prove that there is no solution.

use std::collections::HashSet;
use std::sync::Arc;

use pubgrub::{DerivationTree, External};

use super::package_table::Id;
use super::version_set::RankSet;

pub(super) type Proof = Vec<External<Id, RankSet, String>>;

/// Returns the leaves of `proof`, and frees the tree.
///
/// The tree is as deep as the longest dependency chain, so recursion could overflow the stack.
pub(super) fn leaves(proof: DerivationTree<Id, RankSet, String>) -> Proof {
    let (mut leaves, mut seen) = (Vec::new(), HashSet::new());
    let mut pending = vec![Arc::new(proof)];
    while let Some(tree) = pending.pop() {
        match &*tree {
            DerivationTree::External(leaf) => leaves.push(leaf.clone()),
            DerivationTree::Derived(step) => {
                // The last owner also queues the causes. Otherwise, dropping the node would
                // drop them recursively.
                if seen.insert(Arc::as_ptr(&tree)) || Arc::strong_count(&tree) == 1 {
                    pending.extend([step.cause1.clone(), step.cause2.clone()]);
                }
            }
        }
    }
    leaves
}

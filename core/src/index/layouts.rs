//! The list of layouts, and the questions that are put to all of them.

use super::layout::{Layout, LockedRelease};
use super::{legacy, tree};

/// In the order in which they are probed for.
pub(super) const LAYOUTS: &[Layout] = &[
    legacy::LAYOUT,
    #[cfg(test)]
    super::flat::LAYOUT,
];

/// The layouts other than the tree. A tree written beside the marker of one would hide that index.
pub fn other_layouts() -> &'static [Layout] {
    LAYOUTS
}

/// The path of `release` from the root of its index, if it lies as any index would keep it.
pub(crate) fn path_in_index(release: &LockedRelease) -> Option<String> {
    tree::release_path(release)
        .or_else(|| LAYOUTS.iter().find_map(|layout| (layout.release_path)(release)))
}

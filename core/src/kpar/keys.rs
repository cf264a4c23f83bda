//! The keys of the two manifests.

use crate::fs::Keys;

const USAGE: Keys =
    Keys::plain("resource versionConstraint dir kpar_path kparPath kparUrl publisher name");
const CHECKSUM: Keys = Keys::plain("value algorithm");

pub(crate) const INFO_KEYS: Keys = Keys {
    plain: "name publisher description version license maintainer website topic",
    tables: &[("usage", USAGE)],
};

pub(crate) const META_KEYS: Keys = Keys {
    plain: "index created metamodel includesDerived includesImplied",
    tables: &[("checksum", Keys { plain: "", tables: &[("*", CHECKSUM)] })],
};

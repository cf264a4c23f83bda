//! The keys of the two manifests.

use crate::fs::Keys;

const USAGE: Keys = Keys(&[
    ("resource", Keys::NONE),
    ("versionConstraint", Keys::NONE),
    ("dir", Keys::NONE),
    ("kpar_path", Keys::NONE),
    ("publisher", Keys::NONE),
    ("name", Keys::NONE),
]);
const CHECKSUM: Keys = Keys(&[("value", Keys::NONE), ("algorithm", Keys::NONE)]);

pub(crate) const INFO_KEYS: Keys = Keys(&[
    ("name", Keys::NONE),
    ("publisher", Keys::NONE),
    ("description", Keys::NONE),
    ("version", Keys::NONE),
    ("license", Keys::NONE),
    ("maintainer", Keys::NONE),
    ("website", Keys::NONE),
    ("topic", Keys::NONE),
    ("usage", USAGE),
]);

pub(crate) const META_KEYS: Keys = Keys(&[
    ("index", Keys::NONE),
    ("created", Keys::NONE),
    ("metamodel", Keys::NONE),
    ("includesDerived", Keys::NONE),
    ("includesImplied", Keys::NONE),
    ("checksum", Keys(&[("*", CHECKSUM)])),
]);

//! The reserved words of each language, by what they mean for the name that follows.

use std::collections::HashMap;
use std::sync::LazyLock;

/// Which textual notation a file is in. A word that one reserves is a name in the other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Language {
    SysMl,
    KerMl,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// A name that follows is declared.
    Declares,
    /// A name that follows at once refers to something; after another keyword it is declared.
    Leads,
    /// No name that follows is declared.
    Refers,
}

const DECLARING: &str = "abstract alias all comment dependency derived doc end flow in \
                         inout library metadata nonunique ordered out package private protected \
                         public rep return standard succession binding";
const REFERRING: &str = "about and as by crosses default else filter first for from hastype if \
                         implies import istype language locale meta not null of or redefines \
                         references specializes subsets then to xor";

const SYSML_DECLARING: &str = "action actor allocation analysis attribute calc case concern connection constant constraint decide \
     def enum fork individual interface item join loop merge message objective occurrence \
     parallel part port ref rendering requirement snapshot stakeholder state subject timeslice \
     transition use variant variation verification view viewpoint";
const SYSML_LEADING: &str = "assert assume do entry event exhibit exit frame include not perform \
                             render require satisfy verify";
const SYSML_REFERRING: &str = "accept after allocate assign at bind connect defined expose false \
                               send terminate true until via when while";

const KERML_DECLARING: &str = "assoc behavior bool class classifier composite conjugation connector const datatype \
     disjoining expr false feature featuring function interaction inv inverting member metaclass \
     multiplicity namespace portion predicate specialization step struct true type var";
const KERML_REFERRING: &str = "chains conjugate conjugates differences disjoint featured \
                               intersects inverse redefinition subclassifier subset subtype typed \
                               typing unions";

impl Language {
    /// By the file's extension.
    pub(crate) fn of(file: &str) -> Option<Self> {
        match file.rsplit_once('.')?.1.to_ascii_lowercase().as_str() {
            "sysml" => Some(Self::SysMl),
            "kerml" => Some(Self::KerMl),
            _ => None,
        }
    }

    /// `None` if the word is not reserved.
    pub(super) fn role(self, word: &str) -> Option<Role> {
        static SYSML: LazyLock<Roles> = LazyLock::new(|| {
            roles(&[
                (SYSML_DECLARING, Role::Declares),
                (SYSML_LEADING, Role::Leads),
                (SYSML_REFERRING, Role::Refers),
            ])
        });
        static KERML: LazyLock<Roles> = LazyLock::new(|| {
            roles(&[(KERML_DECLARING, Role::Declares), (KERML_REFERRING, Role::Refers)])
        });
        match self {
            Self::SysMl => SYSML.get(word).copied(),
            Self::KerMl => KERML.get(word).copied(),
        }
    }
}

type Roles = HashMap<&'static str, Role>;

/// The shared words, and a language's `own`, which win.
fn roles(own: &[(&'static str, Role)]) -> Roles {
    let mut roles = Roles::new();
    for (words, role) in [(DECLARING, Role::Declares), (REFERRING, Role::Refers)].iter().chain(own)
    {
        roles.extend(words.split(' ').map(|word| (word, *role)));
    }
    roles
}

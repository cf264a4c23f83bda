//! Lists the reserved words of each language, grouped by their effect on the name that follows.

use std::collections::HashMap;
use std::sync::LazyLock;

/// The textual notation of a file. A keyword of one language can be a name in the other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Language {
    SysMl,
    KerMl,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// The keyword declares the name that follows.
    Declares,
    /// A name directly after the keyword is a reference, as in `perform x`. A name after another
    /// keyword is a declaration, as in `perform action x`.
    Leads,
    /// The names that follow the keyword are references.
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
    /// Returns the language that the file's extension indicates.
    pub(crate) fn of(file: &str) -> Option<Self> {
        match file.rsplit_once('.')?.1.to_ascii_lowercase().as_str() {
            "sysml" => Some(Self::SysMl),
            "kerml" => Some(Self::KerMl),
            _ => None,
        }
    }

    /// Returns the role of a keyword, or `None` if `word` is not reserved.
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

/// Combines the keywords of both languages with one language's `own`, which take precedence.
fn roles(own: &[(&'static str, Role)]) -> Roles {
    let mut roles = Roles::new();
    for (words, role) in [(DECLARING, Role::Declares), (REFERRING, Role::Refers)].iter().chain(own)
    {
        roles.extend(words.split(' ').map(|word| (word, *role)));
    }
    roles
}

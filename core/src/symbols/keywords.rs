//! The reserved words of each language, by what they mean for the name that follows.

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

const DECLARING: &str = "abstract alias all comment constant dependency derived doc end flow in \
                         inout library metadata nonunique ordered out package private protected \
                         public rep return standard succession binding";
const REFERRING: &str = "about and as by crosses default else filter first for from hastype if \
                         implies import istype language locale meta not null of or redefines \
                         references specializes subsets then to xor";

const SYSML_DECLARING: &str = "action actor allocation analysis attribute calc case concern connection constraint decide \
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
        let own: &[_] = match self {
            Self::SysMl => &[
                (SYSML_DECLARING, Role::Declares),
                (SYSML_LEADING, Role::Leads),
                (SYSML_REFERRING, Role::Refers),
            ],
            Self::KerMl => &[(KERML_DECLARING, Role::Declares), (KERML_REFERRING, Role::Refers)],
        };
        let shared = [(DECLARING, Role::Declares), (REFERRING, Role::Refers)];
        own.iter()
            .chain(&shared)
            .find(|(words, _)| words.split(' ').any(|reserved| reserved == word))
            .map(|(_, role)| *role)
    }
}

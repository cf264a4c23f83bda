//! Lists the reserved words of each language, and what each word says about the element it is in.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use Keyword::{Declares, Leads, Starts};

/// The textual notation of a file. A keyword of one language can be a name in the other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Language {
    SysMl,
    KerMl,
}

/// A kind of element, such as `part`.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Kind {
    pub(super) name: &'static str,
    /// The elements of the standard libraries that such an element can specialize without saying
    /// so, separated by spaces. The actual supertype depends on the element's context. Listing too
    /// many supertypes is safe, because that can hide a missing name but cannot cause a false error.
    pub(super) implied: &'static str,
}

/// The effect of a keyword on the name that follows it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Keyword {
    /// The keyword has no effect, as `abstract` in `abstract part p`.
    Modifier,
    /// The keyword declares the name, as in `part p`.
    Declares(&'static Kind),
    /// The element refers to the name and takes it as its own, as in `perform x`. A later keyword
    /// can still declare a name, as in `perform action x`.
    Leads(&'static Kind),
    /// The keyword gives the element's kind, and the name is a reference, as in `connect a to b`.
    Starts(&'static Kind),
    /// The name is a reference, as after `to`.
    Refers,
}

const fn kind(name: &'static str, implied: &'static str) -> Kind {
    Kind { name, implied }
}

/// The kind of an element that has no keyword, such as `x : Real;`.
pub(super) const FEATURE: Kind = kind("feature", "Base::things");
/// The kind of an element whose keyword is not in the grammar.
pub(super) const UNKNOWN: Kind = kind("element", "");
pub(super) const METADATA: Kind = kind("metadata", "Metadata::metadataItems");
pub(super) const ALIAS: Kind = kind("alias", "");
const IMPORT: Kind = kind("import", "");
const PACKAGE: Kind = kind("package", "");
const NAMESPACE: Kind = kind("namespace", "");
const COMMENT: Kind = kind("comment", "");
const DOC: Kind = kind("doc", "");
const REP: Kind = kind("rep", "");
const DEPENDENCY: Kind = kind("dependency", "");
const BINDING: Kind = kind("binding", "Links::selfLinks");
const SUCCESSION: Kind =
    kind("succession", "Occurrences::happensBeforeLinks Actions::transitionActions");

const ACTION: Kind = kind("action", "Actions::actions");
const ALLOCATION: Kind = kind("allocation", "Allocations::allocations");
const CONCERN: Kind = kind("concern", "Requirements::concernChecks");
const CONNECTION: Kind = kind("connection", "Connections::binaryConnections");
pub(super) const ENUM: Kind = kind("enum", "Base::dataValues");
const CONSTRAINT: Kind = kind("constraint", "Constraints::constraintChecks");
const OCCURRENCE: Kind = kind("occurrence", "Occurrences::occurrences");
const PART: Kind = kind("part", "Parts::parts");
const RENDERING: Kind = kind("rendering", "Views::renderings");
const REQUIREMENT: Kind = kind("requirement", "Requirements::requirementChecks");
const STATE: Kind = kind("state", "States::stateActions");
const USE_CASE: Kind = kind("use case", "UseCases::useCases");
const FLOWS: &str = "Flows::successionFlows Flows::flows";

const RELATIONSHIP: Kind = kind("relationship", "");
const LINKS: &str = "Objects::binaryLinkObjects";
const EVALUATIONS: &str = "Performances::evaluations";
const PREDICATES: &str = "Performances::booleanEvaluations";

const COMMON: &[(&str, Keyword)] = &[
    ("abstract all derived end in inout library nonunique ordered out", Keyword::Modifier),
    ("private protected public return standard", Keyword::Modifier),
    ("about and as by crosses default else false filter for from hastype if", Keyword::Refers),
    ("implies istype meta not null of or redefines references specializes", Keyword::Refers),
    ("subsets then to true xor", Keyword::Refers),
    ("alias", Declares(&ALIAS)),
    ("binding", Declares(&BINDING)),
    ("comment", Declares(&COMMENT)),
    ("dependency", Declares(&DEPENDENCY)),
    ("doc", Declares(&DOC)),
    ("first", Starts(&SUCCESSION)),
    ("import", Starts(&IMPORT)),
    ("language", Starts(&REP)),
    ("locale", Starts(&COMMENT)),
    ("metadata", Declares(&METADATA)),
    ("package", Declares(&PACKAGE)),
    ("rep", Declares(&REP)),
    ("succession", Declares(&SUCCESSION)),
];

const SYSML: &[(&str, Keyword)] = &[
    ("constant def individual not parallel ref snapshot subject timeslice", Keyword::Modifier),
    ("use variant variation", Keyword::Modifier),
    ("after at defined until via when", Keyword::Refers),
    ("accept", Starts(&kind("action", "Actions::acceptActions Actions::transitionActions"))),
    ("action", Declares(&ACTION)),
    ("actor part stakeholder", Declares(&PART)),
    ("allocate", Starts(&ALLOCATION)),
    ("allocation", Declares(&ALLOCATION)),
    ("analysis", Declares(&kind("analysis", "AnalysisCases::analysisCases"))),
    ("assert assume require", Leads(&CONSTRAINT)),
    ("assign", Starts(&kind("action", "Actions::assignmentActions"))),
    ("attribute", Declares(&kind("attribute", "Base::dataValues"))),
    ("bind", Starts(&BINDING)),
    ("calc", Declares(&kind("calc", "Calculations::calculations"))),
    ("case", Declares(&kind("case", "Cases::cases"))),
    ("concern", Declares(&CONCERN)),
    ("connect", Starts(&CONNECTION)),
    ("connection", Declares(&CONNECTION)),
    ("constraint", Declares(&CONSTRAINT)),
    ("decide", Declares(&kind("action", "Actions::DecisionAction"))),
    ("do entry exit perform", Leads(&ACTION)),
    ("enum", Declares(&ENUM)),
    ("event", Leads(&OCCURRENCE)),
    ("exhibit", Leads(&STATE)),
    ("expose", Starts(&IMPORT)),
    ("flow", Declares(&kind("flow", FLOWS))),
    ("for", Starts(&kind("action", "Actions::forLoopActions"))),
    ("fork join", Declares(&kind("action", "Actions::ControlAction"))),
    ("frame", Leads(&CONCERN)),
    ("if", Starts(&kind("action", "Actions::ifThenElseActions"))),
    ("include", Leads(&USE_CASE)),
    ("interface", Declares(&kind("interface", "Interfaces::binaryInterfaces"))),
    ("item", Declares(&kind("item", "Items::items"))),
    ("loop while", Starts(&kind("action", "Actions::whileLoopActions"))),
    ("merge", Declares(&kind("action", "Actions::MergeAction"))),
    ("message", Declares(&kind("message", FLOWS))),
    ("objective requirement", Declares(&REQUIREMENT)),
    ("occurrence", Declares(&OCCURRENCE)),
    ("port", Declares(&kind("port", "Ports::ports"))),
    ("render", Leads(&RENDERING)),
    ("rendering", Declares(&RENDERING)),
    ("satisfy verify", Leads(&REQUIREMENT)),
    ("send", Starts(&kind("action", "Actions::sendActions"))),
    ("state", Declares(&STATE)),
    ("terminate", Starts(&kind("action", "Actions::terminateActions"))),
    ("transition", Declares(&kind("transition", "States::StateTransitionAction"))),
    ("verification", Declares(&kind("verification", "VerificationCases::verificationCases"))),
    ("view", Declares(&kind("view", "Views::views"))),
    ("viewpoint", Declares(&kind("viewpoint", "Views::viewpointChecks"))),
];

const KERML: &[(&str, Keyword)] = &[
    ("composite const false member portion true var", Keyword::Modifier),
    ("chains conjugates differences featured intersects typed unions", Keyword::Refers),
    ("conjugation disjoining featuring inverting specialization", Declares(&RELATIONSHIP)),
    ("conjugate disjoint inverse redefinition subclassifier subset", Starts(&RELATIONSHIP)),
    ("subtype typing", Starts(&RELATIONSHIP)),
    ("assoc", Declares(&kind("assoc", LINKS))),
    ("behavior", Declares(&kind("behavior", "Performances::performances"))),
    ("bool", Declares(&kind("bool", PREDICATES))),
    ("class", Declares(&kind("class", "Occurrences::occurrences"))),
    ("classifier", Declares(&kind("classifier", "Base::things"))),
    ("connector", Declares(&kind("connector", LINKS))),
    ("datatype", Declares(&kind("datatype", "Base::dataValues"))),
    ("expr", Declares(&kind("expr", EVALUATIONS))),
    ("feature", Declares(&FEATURE)),
    ("flow", Declares(&kind("flow", "Transfers::flowTransfersBefore"))),
    ("function", Declares(&kind("function", EVALUATIONS))),
    (
        "interaction",
        Declares(&kind("interaction", "Links::binaryLinks Performances::performances")),
    ),
    ("inv", Declares(&kind("inv", PREDICATES))),
    ("metaclass", Declares(&kind("metaclass", "Metaobjects::metaobjects"))),
    ("multiplicity", Declares(&kind("multiplicity", "Base::naturals"))),
    ("namespace", Declares(&NAMESPACE)),
    ("predicate", Declares(&kind("predicate", PREDICATES))),
    ("step", Declares(&kind("step", "Performances::performances"))),
    ("struct", Declares(&kind("struct", "Objects::objects"))),
    ("type", Declares(&kind("type", "Base::things"))),
];

impl Kind {
    /// Returns the kind that two keywords form together, such as `use case`.
    pub(super) fn after(&'static self, previous: &str) -> &'static Self {
        const ASSOC_STRUCT: Kind = kind("assoc struct", LINKS);
        match (previous, self.name) {
            ("use", "case") => &USE_CASE,
            ("assoc", "struct") => &ASSOC_STRUCT,
            _ => self,
        }
    }

    /// Returns the kind of an element that has only this modifier, as in `snapshot s`.
    pub(super) fn of_modifier(word: &str) -> Option<&'static Self> {
        matches!(word, "individual" | "snapshot" | "timeslice").then_some(&OCCURRENCE)
    }
}

impl Language {
    /// Returns the language that the file's extension indicates.
    pub(crate) fn of(file: &str) -> Option<Self> {
        match file.rsplit_once('.')?.1.to_ascii_lowercase().as_str() {
            "sysml" => Some(Self::SysMl),
            "kerml" => Some(Self::KerMl),
            _ => None,
        }
    }

    /// Returns the meaning of `word`, or `None` if `word` is not reserved.
    pub(super) fn keyword(self, word: &str) -> Option<Keyword> {
        static OF_SYSML: LazyLock<Keywords> = LazyLock::new(|| with_common(SYSML));
        static OF_KERML: LazyLock<Keywords> = LazyLock::new(|| with_common(KERML));
        match self {
            Self::SysMl => OF_SYSML.get(word).copied(),
            Self::KerMl => OF_KERML.get(word).copied(),
        }
    }
}

/// Whether the name `file` has the extension of SysML v2 or KerML.
pub fn is_model_file(file: &str) -> bool {
    Language::of(file).is_some()
}

type Keywords = FxHashMap<&'static str, Keyword>;

/// Combines the keywords of both languages with one language's `own`, which take precedence.
fn with_common(own: &[(&'static str, Keyword)]) -> Keywords {
    let mut keywords = Keywords::default();
    for (words, keyword) in COMMON.iter().chain(own) {
        keywords.extend(words.split(' ').map(|word| (word, *keyword)));
    }
    keywords
}

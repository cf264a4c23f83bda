//! Lists the ten standard libraries, which are bundled with modelling tools.

use super::iri::Iri;

const DATA_TYPE: &str = "https://www.omg.org/spec/KerML/20250201/Data-Type-Library.kpar";
const FUNCTION: &str = "https://www.omg.org/spec/KerML/20250201/Function-Library.kpar";
const SEMANTIC: &str = "https://www.omg.org/spec/KerML/20250201/Semantic-Library.kpar";
const ANALYSIS: &str = "https://www.omg.org/spec/SysML/20250201/Analysis-Domain-Library.kpar";
const CAUSE_AND_EFFECT: &str =
    "https://www.omg.org/spec/SysML/20250201/Cause-and-Effect-Domain-Library.kpar";
const GEOMETRY: &str = "https://www.omg.org/spec/SysML/20250201/Geometry-Domain-Library.kpar";
const METADATA: &str = "https://www.omg.org/spec/SysML/20250201/Metadata-Domain-Library.kpar";
const QUANTITIES_AND_UNITS: &str =
    "https://www.omg.org/spec/SysML/20250201/Quantities-and-Units-Domain-Library.kpar";
const REQUIREMENT_DERIVATION: &str =
    "https://www.omg.org/spec/SysML/20250201/Requirement-Derivation-Domain-Library.kpar";
const SYSTEMS: &str = "https://www.omg.org/spec/SysML/20250201/Systems-Library.kpar";

/// The built-in metadata of a standard library, so that Kerpin does not need to fetch the library.
pub(crate) struct Library {
    iri: &'static str,
    other_spellings: &'static [&'static str],
    pub(super) name: &'static str,
    pub(super) version: &'static str,
    /// The top-level names, separated by spaces.
    pub(super) exports: &'static str,
    pub(super) usages: &'static [&'static str],
}

static LIBRARIES: [Library; 10] = [
    Library {
        iri: DATA_TYPE,
        other_spellings: &["urn:kpar:data-type-library"],
        name: "Kernel Data Type Library",
        version: "1.0.0",
        exports: "Collections ScalarValues VectorValues",
        usages: &[SEMANTIC],
    },
    Library {
        iri: FUNCTION,
        other_spellings: &["urn:kpar:function-library"],
        name: "Kernel Function Library",
        version: "1.0.0",
        exports: "BaseFunctions BooleanFunctions CollectionFunctions ComplexFunctions \
                  ControlFunctions DataFunctions IntegerFunctions NaturalFunctions \
                  NumericalFunctions OccurrenceFunctions RationalFunctions RealFunctions \
                  ScalarFunctions SequenceFunctions StringFunctions TrigFunctions VectorFunctions",
        usages: &[DATA_TYPE, SEMANTIC],
    },
    Library {
        iri: SEMANTIC,
        other_spellings: &["urn:kpar:semantic-library"],
        name: "Kernel Semantic Library",
        version: "1.0.0",
        exports: "Base Clocks ControlPerformances FeatureReferencingPerformances KerML Links \
                  Metaobjects Objects Observation Occurrences Performances SpatialFrames \
                  StatePerformances Transfers TransitionPerformances Triggers",
        usages: &[DATA_TYPE, FUNCTION],
    },
    Library {
        iri: ANALYSIS,
        other_spellings: &["urn:kpar:analysis-library"],
        name: "SysML Analysis Library",
        version: "2.0.0",
        exports: "AnalysisTooling SampledFunctions StateSpaceRepresentation TradeStudies",
        usages: &[DATA_TYPE, FUNCTION, SEMANTIC, QUANTITIES_AND_UNITS, SYSTEMS],
    },
    Library {
        iri: CAUSE_AND_EFFECT,
        other_spellings: &["urn:kpar:cause-and-effect-library"],
        name: "SysML Cause and Effect Library",
        version: "2.0.0",
        exports: "CausationConnections CauseAndEffect",
        usages: &[DATA_TYPE, FUNCTION, SEMANTIC, SYSTEMS],
    },
    Library {
        iri: GEOMETRY,
        other_spellings: &["urn:kpar:geometry-library"],
        name: "SysML Geometry Library",
        version: "2.0.0",
        exports: "ShapeItems SpatialItems",
        usages: &[DATA_TYPE, FUNCTION, SEMANTIC, QUANTITIES_AND_UNITS, SYSTEMS],
    },
    Library {
        iri: METADATA,
        other_spellings: &["urn:kpar:metadata-library"],
        name: "SysML Metadata Library",
        version: "2.0.0",
        exports: "ImageMetadata ModelingMetadata ParametersOfInterestMetadata RiskMetadata",
        usages: &[DATA_TYPE, SEMANTIC, SYSTEMS],
    },
    Library {
        iri: QUANTITIES_AND_UNITS,
        other_spellings: &[
            "urn:kpar:quantities-and-units-library",
            "https://www.omg.org/spec/SysML/20250201/Quantities-and-Units-Library.kpar",
            "https://www.omg.org/spec/KerML/20250201/Quantities-and-Units-Library.kpar",
        ],
        name: "SysML Quantities and Units Library",
        version: "2.0.0",
        exports: "ISQ ISQAcoustics ISQAtomicNuclear ISQBase ISQCharacteristicNumbers \
                  ISQChemistryMolecular ISQCondensedMatter ISQElectromagnetism ISQInformation \
                  ISQLight ISQMechanics ISQSpaceTime ISQThermodynamics MeasurementRefCalculations \
                  MeasurementReferences Quantities QuantityCalculations SI SIPrefixes \
                  TensorCalculations Time USCU USCustomaryUnits VectorCalculations",
        usages: &[DATA_TYPE, FUNCTION, SEMANTIC, SYSTEMS],
    },
    Library {
        iri: REQUIREMENT_DERIVATION,
        other_spellings: &["urn:kpar:requirement-derivation-library"],
        name: "SysML Requirement Derivation Library",
        version: "2.0.0",
        exports: "DerivationConnections RequirementDerivation",
        usages: &[FUNCTION, SEMANTIC, SYSTEMS],
    },
    Library {
        iri: SYSTEMS,
        other_spellings: &["urn:kpar:systems-library"],
        name: "SysML Systems Library",
        version: "2.0.0",
        exports: "Actions Allocations AnalysisCases Attributes Calculations Cases Connections \
                  Constraints Flows Interfaces Items Metadata Parts Ports Requirements \
                  StandardViewDefinitions States SysML UseCases VerificationCases Views",
        usages: &[DATA_TYPE, FUNCTION, SEMANTIC],
    },
];

/// Returns the library that `iri` identifies, in any spelling.
pub(crate) fn find(iri: &Iri) -> Option<&'static Library> {
    let text = iri.as_str();
    LIBRARIES.iter().find(|library| library.iri == text || library.other_spellings.contains(&text))
}

/// Returns the library that exports `word` or has that name, such as `systems-library`.
pub(crate) fn find_by_name_or_export(word: &str) -> Option<Iri> {
    let urn = format!("urn:kpar:{}", word.to_lowercase());
    let library = LIBRARIES.iter().find(|library| {
        library.exports.split(' ').any(|symbol| symbol == word)
            || library.name.eq_ignore_ascii_case(word)
            || library.other_spellings.contains(&urn.as_str())
    })?;
    Some(Iri::known(library.iri))
}

/// Returns the library that exports `name`.
pub(crate) fn exporter(name: &str) -> Option<Iri> {
    let library =
        LIBRARIES.iter().find(|library| library.exports.split(' ').any(|export| export == name))?;
    Some(Iri::known(library.iri))
}

/// Returns the name of the standard library that `iri` identifies.
pub fn library_name(iri: &Iri) -> Option<&'static str> {
    find(iri).map(|library| library.name)
}

/// Returns the name of each standard library, and its exports separated by spaces.
pub fn library_exports() -> impl Iterator<Item = (&'static str, &'static str)> {
    LIBRARIES.iter().map(|library| (library.name, library.exports))
}

/// Returns the library that a project is a version of. The project must have the library's `name`,
/// and at least one of the library's exports.
pub(crate) fn implemented_by(name: &str, exports: &[String]) -> Option<Iri> {
    let library = LIBRARIES.iter().find(|library| library.name == name)?;
    let is_shared =
        library.exports.split(' ').any(|symbol| exports.iter().any(|export| export == symbol));
    is_shared.then(|| Iri::known(library.iri))
}

/// Whether models depend on this library implicitly, through syntax such as `part` and `+`.
pub(crate) fn is_implied(iri: &Iri) -> bool {
    find(iri).is_some_and(|library| [DATA_TYPE, FUNCTION, SEMANTIC, SYSTEMS].contains(&library.iri))
}

/// Returns the canonical IRI of a standard library, which the lockfile uses. Any other IRI is
/// returned unchanged.
pub(crate) fn canonical_iri(iri: Iri) -> Iri {
    find(&iri).map_or(iri, |library| Iri::known(library.iri))
}

/// Returns every IRI under which an index may store the project, with the canonical IRI first.
pub fn spellings(iri: &Iri) -> Vec<Iri> {
    let Some(library) = find(iri) else {
        return vec![iri.clone()];
    };
    std::iter::once(&library.iri)
        .chain(library.other_spellings)
        .map(|text| Iri::known(text))
        .collect()
}

impl Iri {
    /// Whether this is one of the ten standard libraries, in any spelling.
    pub fn is_standard_library(&self) -> bool {
        find(self).is_some()
    }
}

//! Tests outlines and name resolution on small models.

use super::*;
use crate::Result;
use crate::fs::Text;

fn parse(source: &str, language: Language) -> Result<Outline> {
    Outline::parse(&Text::decode(source.as_bytes(), "m")?, language)
}

fn top_level_names(source: &str, language: Language) -> String {
    parse(source, language).unwrap().top_level_names().join(" ")
}

/// Returns each reference that is not found, as `missing A::b` or `unknown A::b`.
fn unresolved_in(source: &str, language: Language, unread: Unread) -> Vec<String> {
    let outline = parse(source, language).unwrap();
    let mut resolver = resolver_for(vec![&outline], unread);
    let mut lines = Vec::new();
    for (element, reference) in outline.references() {
        let from = Id { file: 0, element };
        match resolver.resolve(from, reference, reference.segments.len()).answer {
            Answer::Found(_) => {}
            Answer::Missing => lines.push(format!("missing {reference}")),
            Answer::Unknown => lines.push(format!("unknown {reference}")),
        }
    }
    lines
}

fn unresolved(source: &str) -> String {
    unresolved_in(source, Language::SysMl, Unread::default()).join(", ")
}

#[test]
fn declared_names_are_found_and_references_are_not() {
    for (source, expected) in [
        (
            "\u{feff}// package No;\r\n//* package\r\nNo; */ /* { */ standard library package \
             <S> 'It\\'s {' { part def Inner; }",
            "S It\\'s {",
        ),
        ("private import A::*; import B; alias Al for P; filter @Safe; expose X;", "Al"),
        (
            "#Meta::Data #Two part def <'p 1'> P :> Q; part p[1] : P = new P(\"};\"); <only>; \
             plain : T;",
            "p 1 P p only plain",
        ),
        (
            "doc /* d */ doc D /* d */ comment /* c */ comment C about P /* c */ rep R \
             language \"x\" /* y */ package /* c */ Z;",
            "D C R Z",
        ),
        (
            "part :>> r; connect a to b; flow a.x to b.y; dependency a, b to c; dependency \
             Dep from a to b; perform x; perform action act;",
            "Dep act",
        ),
        (
            "@Approved { by = \"}\"; } metadata m : Approved; metadata def Approved; satisfy \
             r by p; assert not constraint c {x}",
            "m Approved c",
        ),
        ("package class; use case def U; package class;", "class U"),
        (
            "attribute n = xs->select { in x; x > 1 }->size(); widget def Knob; part last;",
            "n Knob last",
        ),
        ("", ""),
    ] {
        assert_eq!(top_level_names(source, Language::SysMl), expected, "{source}");
    }
    let kerml = "class all C; assoc struct S; package part; package constant; \
                 connector c from a to b; connector a to b; inv true i {x} subtype A specializes B;";
    assert_eq!(top_level_names(kerml, Language::KerMl), "C S part constant c i");
}

#[test]
fn a_syntax_error_has_a_line_and_column() {
    for (source, place, cause) in [
        ("package A {\r\n  part 'é' /* open", "line 2, column 12", "comment is never closed"),
        ("package 'A\n';", "line 1, column 9", "not closed on its line"),
        ("package 'A\\q';", "line 1, column 9", "unknown escape"),
        ("part a = \"x\\\";", "line 1, column 10", "string is never closed"),
        ("package A {\n x[1) }", "line 2, column 5", "does not match"),
        ("package A { part b {}", "line 1, column 11", "never closed"),
        ("package A; }", "line 1, column 12", "has no opening bracket"),
        ("package A;\npackage B", "line 2, column 1", "has no end"),
        ("package Größe;", "line 1, column 11", "`ö` (U+00F6) is not allowed"),
        ("package\u{a0}A;", "line 1, column 8", "invisible character U+00A0"),
        ("package A\u{200b};", "line 1, column 10", "invisible character U+200B"),
    ] {
        let error = parse(source, Language::SysMl).unwrap_err().one_line();
        assert!(error.contains(place) && error.contains(cause), "{source}: {error}");
    }
}

#[test]
fn another_project_may_use_characters_that_the_grammar_does_not_allow() {
    let text =
        Text::decode("package\u{a0}Größe { part `x`; } part O\u{308}l;".as_bytes(), "m").unwrap();
    let outline = Outline::parse_leniently(&text, Language::SysMl).unwrap();
    assert_eq!(outline.top_level_names(), ["Größe", "O\u{308}l"]);
}

#[test]
fn an_element_has_its_kind_visibility_types_and_documentation() {
    let source = "part def Car {\n  protected abstract part <w> wheels : Parts::Wheel [ 4 ] \n\
                  :> spare default = f(1,2) {\n doc /* Round\r\n   * things. */ } }";
    let outline = parse(source, Language::SysMl).unwrap();
    let wheels = &outline.elements[2];
    assert_eq!(outline.elements[1].kind(), "part def");
    assert_eq!(Vec::from_iter(wheels.declared_names()), ["w", "wheels"]);
    assert_eq!((&*wheels.kind(), wheels.line), ("part", 2));
    assert_eq!((wheels.visibility, &*wheels.modifiers), (Visibility::Protected, "abstract"));
    assert_eq!((&*wheels.multiplicity, &*wheels.value), ("[4]", "default = f(1, 2)"));
    assert_eq!(wheels.documentation, "Round\nthings.");
    let references = wheels.references.iter().map(|it| format!("{:?} {it} {}", it.role, it.line));
    assert_eq!(
        Vec::from_iter(references),
        ["Type Parts::Wheel 2", "Supertype spare 3", "Mention f 3"]
    );
}

#[test]
fn every_kind_of_line_ending_counts_as_one_line() {
    for ending in ["\n", "\r\n", "\r"] {
        let source = "doc /* a\n * b */\n// Note.\npart p;".replace('\n', ending);
        let outline = parse(&source, Language::SysMl).unwrap();
        assert_eq!(
            (outline.line_of("p"), &*outline.elements[ROOT].documentation),
            (Some(4), "a\nb")
        );
        let error = parse(&format!("{source}{ending} }}"), Language::SysMl).unwrap_err();
        assert!(error.one_line().contains("line 5, column 2"), "{}", error.one_line());
    }
}

#[test]
fn a_name_is_found_through_imports_aliases_and_supertypes() {
    for source in [
        "package A { part def X; } package B { public import A::*; } part x : B::X;",
        "package A { part def X; } package B { public import A::X; } part x : B::X;",
        "package A { part def <S> X; } package B { public import A::X; } part x : B::S;",
        "package A { package In { part def X; } } package B { import A::**; part x : X; }",
        "package A { private part def X; } package B { import all A::*; part x : X; }",
        "package A { private part def X; part x : A::X; }",
        "package A { private part def X; } package B { import all A::X; }",
        "port def F { in item i; } port p : F::'~F' { :>> i; }",
        "package A { part def X { part y; } alias Y for X; } part z :> A::Y::y;",
        "part def A { part x; } part def B :> A; part b : B; part c :> B::x, b.x;",
        "package P { import Inner::*; import Outer::*; } package Outer { package Inner; }",
        "part def A { part x { part y; } } part def B :> A { part :>> x { part :>> y; } }",
        "part def P { part x :> P::start, $::P::subparts; }",
        "import ISQ::*; attribute m : MassValue = 1 [SI::kg]; attribute r : ScalarValues::Real;",
        "calc def C { return : V; } attribute def V { attribute n; } attribute x = C::result::n;",
        "part def T { part y; } action def A { in x : T; } action a : A { in z { part :>> y; } }",
        "part def V { part e; snapshot s { part :>> e; } }",
        "enum def E { attribute n; a { :>> n; } } attribute x = E::a::n;",
        "item def C { item c; } action def A { accept Sig : C; import Sig::*; item x :> Sig::c; }",
        "part def T { part p; } action def A { for i : T in A::start { part x :> i::p; } }",
        "part a { port p; } connection c connect e ::> a to a; part x :> c::e::p;",
        "connection def C { end cross [1] part real; part x :> real::cross; }",
        "attribute n = n->ControlFunctions::select { in x; x > 1.5e3 } + new Parts::Part(start = 1);",
    ] {
        assert_eq!(unresolved(source), "", "{source}");
    }
}

#[test]
fn a_name_is_missing_only_if_nothing_can_provide_it() {
    for (source, expected) in [
        ("package A { part def X; } part x : A::Y;", "missing A::Y"),
        ("package A { private part def X; } part x : A::X;", "missing A::X"),
        (
            "package A { private import ISQ::*; } attribute x : A::MassValue;",
            "missing A::MassValue",
        ),
        ("package A { import ScalarValues::*; import Typo::*; }", "missing Typo"),
        ("package A { package B; } package C { import B::*; }", "missing B"),
        (
            "attribute x : ISQ::MassVlaue; part def P { import Typo; }",
            "missing ISQ::MassVlaue, missing Typo",
        ),
        ("package A { import B::*; } package B { import A::*; } part x : A::X;", "missing A::X"),
        ("part def A :> B; part def B :> A; part x :> A::y;", "missing A::y"),
        ("alias A for B; alias B for A;", "missing B, missing A"),
        ("part def A :> Gone; part x :> A::y;", "missing Gone, unknown A::y"),
        ("attribute a = Base::things; attribute b = a::c;", "unknown a::c"),
        (
            "calc def F { in a; } attribute x = F(a = F(b = 1), c = (2));",
            "missing F.b, missing F.c",
        ),
        ("gadget def G; part x :> G::y;", "unknown G::y"),
        ("package A { using ISQ::*; part x : B::C; }", "unknown B::C"),
        (
            "metadata def M :> Metaobjects::SemanticMetadata; #M part p; part x :> p::y;",
            "unknown p::y",
        ),
        ("metadata def M; #M part p; part x :> p::y;", "missing p::y"),
    ] {
        assert_eq!(unresolved(source), expected, "{source}");
    }
    let kerml = "class A { feature x; } class B; subclassifier B specializes A; feature y :> B::x;";
    assert_eq!(unresolved_in(kerml, Language::KerMl, Unread::default()), ["unknown B::x"]);
}

#[test]
fn a_name_that_may_be_in_an_unread_file_is_unknown() {
    let source = "package P { import Lib::*; import Inner::*; part x : P::Y; } part y : Other::X;";
    let unread = |has_more| Unread { names: ["Lib".to_owned()].into(), has_more };
    let last = |has_more| unresolved_in(source, Language::SysMl, unread(has_more)).join(", ");
    let common = "unknown Lib, unknown Inner, unknown P::Y";
    assert_eq!(last(false), format!("{common}, missing Other::X"));
    assert_eq!(last(true), format!("{common}, unknown Other::X"));
}

#[test]
fn long_chains_resolve_without_recursion() {
    const LENGTH: usize = 3000;
    for (first, link, last) in [
        ("package N0 { part x; }", "package N{next} { public import N{this}::*; }", "::x"),
        ("part def N0 { part x; }", "part def N{next} :> N{this};", "::x"),
        ("part N0;", "alias N{next} for N{this};", ""),
    ] {
        let mut source = format!("part good :> N{LENGTH}{last}; part bad :> N{LENGTH}::y; {first}");
        for this in 0..LENGTH {
            source += &link
                .replace("{this}", &this.to_string())
                .replace("{next}", &(this + 1).to_string());
        }
        assert_eq!(unresolved(&source), format!("missing N{LENGTH}::y"), "{link}");
    }
}

#[test]
fn thousands_of_wildcard_imports_in_one_package_stay_within_the_limit() {
    let mut source = "package P { public import ISQ::*; attribute m : MassValue;".to_owned();
    for n in 0..5000 {
        source +=
            &format!("public import Q{n}::*; package Q{n} {{ part def D{n}; }} part p{n} : D{n};");
    }
    assert_eq!(unresolved(&(source + "part last : P::Typo; }")), "missing P::Typo");
}

#[test]
fn deep_nesting_and_long_statements_are_read_without_recursion() {
    const SIZE: usize = 50_000;
    for source in [
        format!("{} part x : P::y; {}", "package Q {".repeat(SIZE), "}".repeat(SIZE)),
        format!("part x : P::y = {}1{};", "({".repeat(SIZE), "})".repeat(SIZE)),
        format!("part x : P::y {};", "/* c */ ordered ".repeat(SIZE)),
    ] {
        assert_eq!(unresolved(&source), "missing P::y");
    }
}

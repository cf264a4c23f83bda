//! Tests the comparison of names on small models.

use super::bump::Impact;
use super::*;
use crate::fs::Text;
use crate::outlines::Needed;
use crate::symbols::{Language, Outline, Unread};

/// Compares the bodies of a package `P`, which can refer to a dependency `Lib` that was not read.
fn changes(old: &str, new: &str) -> NameChanges {
    let files = [old, new].map(|body| {
        let text = Text::decode(format!("package P {{ {body} }}").as_bytes(), "m").unwrap();
        [("m.sysml".to_owned(), Outline::parse(&text, Language::SysMl).unwrap())]
    });
    let [mut old, mut new] = [&files[0], &files[1]].map(|files| {
        let unread = Unread { names: ["Lib".to_owned()].into(), has_more: false };
        Model::new(files, Needed { unread, ..Needed::default() }, false)
    });
    compare_names(&mut old, &mut new, "P").unwrap()
}

/// Marks a name with `-` if it is removed, `+` if it is added, and `>` if it is renamed. A changed
/// name has `!` if the change is breaking, `?` if it is uncertain, `^` if it needs a minor version,
/// and otherwise `~`.
fn summary(old: &str, new: &str) -> String {
    let changes = changes(old, new);
    let mut items = Vec::new();
    items.extend(changes.removed.iter().map(|it| format!("-{}", it.name)));
    items.extend(changes.added.iter().map(|it| format!("+{}", it.name)));
    for change in &changes.changed {
        let sign = match change.impact {
            Impact::Breaking => '!',
            _ if change.is_uncertain => '?',
            Impact::Compatible => '^',
            Impact::Unchanged => '~',
        };
        items.push(format!("{sign}{}", change.name));
    }
    items.extend(changes.renames.iter().map(|it| format!("{}>{}", it.from, it.to)));
    items.join(" ").replace("P::", "")
}

#[track_caller]
fn assert_summaries(cases: &[(&str, &str, &str)]) {
    for (old, new, expected) in cases {
        assert_eq!(summary(old, new), *expected, "{old}\n{new}");
    }
}

#[test]
fn layout_order_comments_and_private_names_are_not_changes() {
    assert_summaries(&[
        (
            "part def A; part def B[1] = 2;",
            "part def B [ 1 ]=2; // Note.\n/* c */ part def A {}",
            "",
        ),
        ("private part def A; private import ISQ::*;", "private part def B;", ""),
        ("private package A { part def X; }", "private package A;", ""),
        ("attribute a : ISQ::MassValue;", "private import ISQ::*; attribute a : MassValue;", ""),
        ("part a : Lib::X;", "private import Lib::*; part a : X;", ""),
        ("part a { doc /* One two */ }", "part a { doc /* One\r\n * two\r\n */ }", ""),
        ("alias A for Gone;", "", ""),
        (
            "public import Lib::X; alias Y for Lib::Y;",
            "alias Y for Lib::Y; public import Lib::X;",
            "",
        ),
    ]);
}

#[test]
fn a_name_is_removed_if_it_no_longer_resolves() {
    assert_summaries(&[
        ("part def A { part x; private part y; }", "", "-A -A::x"),
        ("part def A;", "private part def A;", "-A"),
        ("part def <a> A;", "part def <b> A;", "-a +b"),
        ("part def 'A b';", "", "-'A b'"),
        ("enum def E { a; b; }", "enum def E { a; }", "-E::b"),
        ("part def A; alias B for A;", "part def A;", "-B"),
        ("action a; part p { perform a; }", "action a; part p;", "-p::a"),
        ("part def A;", "alias A for Gone;", "-A"),
        ("public import ISQ::mass;", "private import ISQ::mass;", "-mass"),
        ("package Q { part x; } public import Q::*;", "package Q { part x; }", "-x"),
        (
            "private package Q { part x; part y; } public import Q::*;",
            "private package Q { part x; } public import Q::*;",
            "-y",
        ),
        (
            "private part def A { part x; } part def B :> A;",
            "private part def A; part def B :> A;",
            "-B::x",
        ),
        (
            "private part def A { part x; } alias B for A;",
            "private part def A; alias B for A;",
            "-B::x",
        ),
    ]);
}

#[test]
fn a_name_that_still_resolves_is_not_removed() {
    assert_summaries(&[
        ("part def A; part a : A;", "part def B; alias A for B; part a : B;", "+B ~A"),
        ("part def A { part x; }", "part def B; alias A for B;", "-A::x +B ~A"),
        ("part def A;", "item def B; alias A for B;", "+B !A"),
        ("part def A;", "package Q { part def A; } public import Q::*;", "+Q +Q::A ~A"),
        ("part def A;", "part def <A> Long;", "+Long ~A"),
        (
            "part def A; part def B :> A { part x; }",
            "part def A { part x; } part def B :> A;",
            "+A::x ~B::x",
        ),
        ("part def A { part x :>> start; }", "part def A;", "-A::x"),
        ("part def A { part start :>> Parts::Part::start; }", "part def A;", "~A::start"),
    ]);
}

#[test]
fn a_name_that_may_come_from_an_unread_project_is_uncertain() {
    assert_summaries(&[
        ("part def A;", "public import Lib::*;", "?A ^P"),
        ("part def A;", "alias A for Lib::A;", "?A"),
        ("part def A :> Lib::B { part x; }", "part def A :> Lib::B;", "?A::x"),
        ("public import Lib::*;", "", "?P"),
        ("part a : Lib::X;", "part a : Lib::Y;", "?a"),
        ("part def A :> Lib::X;", "part def A;", "!A"),
    ]);
}

#[test]
fn a_changed_declaration_is_breaking_if_it_loses_a_kind_a_type_or_visibility() {
    let types = "part def A; part def B :> A;";
    for (old, new, expected) in [
        ("part def X;", "item def X;", "!X"),
        ("x : A;", "part x : A;", "~x"),
        ("part x;", "protected part x;", "!x"),
        ("protected part x;", "part x;", "^x"),
        ("part x : B;", "part x : A;", "!x"),
        ("part x : A;", "part x : B;", "^x"),
        ("part def X :> A;", "part def X;", "!X"),
        ("part def X;", "part def X :> A;", "^X"),
        ("alias X for B;", "alias X for A;", "!X"),
        ("part x : Real;", "part x : Integer;", "!x"),
        ("port x : A;", "port x : ~A;", "!x"),
        ("part <a> x; part <b> y;", "part <b> x; part <a> y;", "!a !b"),
        ("action x { in a; in b; }", "action x { in b; in a; }", "~x"),
        ("enum def X { a; }", "enum def X { enum a; }", ""),
        ("requirement r; part x { satisfy r; }", "requirement r; part x;", "~x::r"),
        ("action a; part x;", "action a; part x { perform a; }", "^x::a"),
        ("part x[1] = 1;", "abstract part x[2] = 2;", "~x"),
        ("part x { doc /* a */ }", "part x { doc /* b */ }", "~x"),
    ] {
        assert_summaries(&[(&format!("{types} {old}"), &format!("{types} {new}"), expected)]);
    }
}

#[test]
fn a_rename_is_suggested_only_if_one_added_name_fits() {
    assert_summaries(&[
        ("part def A { part x; }", "part def Z { part x; }", "-A -A::x +Z +Z::x A>Z"),
        (
            "part def Provider { part x; }",
            "part def Providers;",
            "-Provider -Provider::x +Providers Provider>Providers",
        ),
        ("part def A; package Q;", "package Q { part def A; }", "-A +Q::A A>Q::A"),
        ("part def A;", "part def Y; part def Z;", "-A +Y +Z"),
        ("part def A;", "item def Z;", "-A +Z"),
        ("part def A { part x; }", "part def Z { part y; }", "-A -A::x +Z +Z::y"),
    ]);
}

#[test]
fn cycles_and_deep_nesting_are_compared_without_recursion() {
    let cycle = "private part def A { alias again for A; part x; } alias B for A;";
    assert_eq!(summary(cycle, &cycle.replace("part x;", "")), "-B::x");
    let nested =
        |inner: &str| format!("{}{inner}{}", "part p {".repeat(20_000), "}".repeat(20_000));
    assert_eq!(changes(&nested("part x;"), &nested("")).removed.len(), 1);
    assert_eq!(changes(&nested(""), "").removed.len(), 33);
}

//! Reads and writes the table of the names in the standard libraries, which are rarely installed.
//!
//! Each line of `standard.tsv` is one element. Its columns are the element's
//! depth, its name, its short name, and a list of these items:
//!
//! | Item | Meaning |
//! | --- | --- |
//! | `12` | The element specializes the twelfth element. |
//! | `=12` | The element is an alias of the twelfth element. |
//! | `*12`, `**12` | The element imports the members of the twelfth element, or its descendants too. |
//! | `parameter`, `end`, `objective` | The element redefines a feature by its position. |
//! | `private` | The element is private. |
//! | `?` | The element may have members that the table does not show. |

use std::collections::HashMap;
use std::sync::LazyLock;

use super::element::{Element, Import, Position, Reference, Role, Visibility};
use super::keywords::ALIAS;
use super::outline::{Outline, ROOT};
use super::resolver::Resolver;
use super::search::{Answer, Links};
use super::universe::{Id, Universe, Unread};

const HEADER: &str = "\
# The names that the KerML and SysML v2 standard libraries declare. The libraries are the work of the
# contributors to Systems-Modeling/SysML-v2-Release, and are licensed under EPL-2.0.
# This file is generated from their release 2026-04. See `standard.rs` and `CONTRIBUTING.md`.
";

const POSITIONS: [(&str, Position); 3] = [
    ("parameter", Position::Parameter),
    ("end", Position::End),
    ("objective", Position::Objective),
];

static TABLE: LazyLock<Outline> = LazyLock::new(|| read_table(include_str!("standard.tsv")));

/// Returns a resolver for `outlines` and the standard libraries.
pub(crate) fn resolver_for(outlines: Vec<&Outline>, unread: Unread) -> Resolver<'_> {
    Resolver::new(Universe::new(outlines, &TABLE, unread))
}

/// Whether a package of the standard libraries declares `name`.
pub(crate) fn is_standard_name(name: &str) -> bool {
    TABLE.top_level().any(|package| package.members_named(name).next().is_some())
}

fn read_table(table: &str) -> Outline {
    let mut elements = vec![Element::new(1)];
    let mut owners = vec![ROOT];
    for row in table.lines().filter(|row| !row.starts_with('#')) {
        let mut columns = row.split('\t');
        let mut column = || columns.next().filter(|text| !text.is_empty());
        owners.truncate(column().and_then(|depth| depth.parse().ok()).unwrap_or(1));
        let mut element = Element::new(1);
        element.owner = owners.last().copied();
        element.name = column().map(Box::from);
        element.short_name = column().map(Box::from);
        for item in column().into_iter().flat_map(|items| items.split(' ')) {
            read_item(item, &mut element);
        }
        owners.push(elements.len());
        elements.push(element);
    }
    Outline::new(elements)
}

fn read_item(item: &str, element: &mut Element) {
    let number = item.trim_start_matches(['=', '*']);
    let Ok(target) = number.parse() else {
        element.is_open |= item == "?";
        if item == "private" {
            element.visibility = Visibility::Private;
        }
        let position = POSITIONS.iter().find(|(name, _)| *name == item);
        element.position = element.position.or(position.map(|(_, position)| *position));
        return;
    };
    let role = match &item[..item.len() - number.len()] {
        "" => Role::Supertype,
        "=" => {
            element.kind = &ALIAS;
            Role::Alias
        }
        stars => Role::Import(Import {
            is_wildcard: true,
            is_recursive: stars == "**",
            includes_private: false,
        }),
    };
    element.references.push(Reference {
        role,
        line: 1,
        is_global: false,
        segments: Vec::new(),
        qualified_length: 0,
        target: Some(target),
    });
}

/// Returns the text of `standard.tsv` for the model files of the standard libraries.
pub(crate) fn write_table(outlines: &[Outline]) -> String {
    let empty = read_table("");
    let universe = Universe::new(outlines.iter().collect(), &empty, Unread::default());
    let mut resolver = Resolver::new(universe);
    let mut rows = Vec::new();
    for file in 0..outlines.len() {
        add_rows(&resolver, Id { file, element: ROOT }, 1, &mut rows);
    }
    let numbers: HashMap<_, _> = rows.iter().map(|(id, _)| *id).zip(1..).collect();
    let mut table = HEADER.to_owned();
    for (id, depth) in rows {
        let row = format!("{depth}\t{}", write_row(&mut resolver, id, &numbers));
        table += row.trim_end();
        table.push('\n');
    }
    table
}

/// Appends the members of `owner` that other models can name, each followed by its own members.
fn add_rows(resolver: &Resolver<'_>, owner: Id, depth: usize, rows: &mut Vec<(Id, usize)>) {
    for id in resolver.element(owner).children.iter().map(|child| owner.with(*child)) {
        let element = resolver.element(id);
        let is_needed = element.effective_name().is_some()
            || element.import().is_some()
            || element.position.is_some();
        // A public definition can inherit the members of a private definition.
        if is_needed && (element.visibility != Visibility::Private || element.is_definition) {
            rows.push((id, depth));
            add_rows(resolver, id, depth + 1, rows);
        }
    }
}

fn write_row(resolver: &mut Resolver<'_>, id: Id, numbers: &HashMap<Id, usize>) -> String {
    let element = resolver.element(id);
    let mut named = element;
    let mut is_open = resolver.universe.is_open(id);
    let mut targets = Vec::new();
    let sign = match element.import() {
        Some(Import { is_recursive: true, .. }) => "**",
        Some(Import { is_wildcard: true, .. }) => "*",
        Some(_) => "=",
        None if element.is_alias() => "=",
        None => "",
    };
    if sign.is_empty() {
        let (supertypes, is_complete) = resolver.supertypes(id);
        (targets, is_open) = (supertypes, is_open || !is_complete);
    } else if let Some(reference) = element.references.first()
        && let Answer::Found(found) =
            resolver.resolve(id, reference, reference.segments.len()).answer
    {
        targets.push(found[0]);
        // An import of one element provides both of that element's names.
        if sign == "=" && !element.is_alias() && !resolver.element(found[0]).is_alias() {
            let target = resolver.element(found[0]);
            if target.declared_names().any(|name| Some(name) == element.effective_name()) {
                named = target;
            }
        }
    }
    let mut items = Vec::new();
    for target in targets {
        match numbers.get(&target) {
            Some(number) => items.push(format!("{sign}{number}")),
            None => is_open = true,
        }
    }
    items.dedup();
    let position = POSITIONS.iter().find(|(_, position)| Some(*position) == element.position);
    items.extend(position.map(|(name, _)| (*name).to_owned()));
    items.extend((element.visibility == Visibility::Private).then(|| "private".to_owned()));
    items.extend(is_open.then(|| "?".to_owned()));
    let short_name = named.short_name.as_deref().filter(|_| named.name.is_some());
    let (name, short_name) = (named.effective_name(), short_name.unwrap_or_default());
    format!("{}\t{short_name}\t{}", name.unwrap_or_default(), items.join(" "))
}

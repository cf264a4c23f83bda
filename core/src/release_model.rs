//! Reads the model of one release for an index's web pages, within limits of size and memory.

use std::collections::HashMap;

use crate::authoring::decode_model;
use crate::comparison::{Snapshot, compare};
use crate::diff::{Diff, unified_diff};
use crate::fs::{count_line_breaks, text_to_show};
use crate::kpar::Archive;
use crate::model::shortened;
use crate::outlines::{LockedOutlines, ProjectText};
use crate::symbols::{
    Element, Language, Outline, ROOT, Visibility, count_tokens, on_one_line, quoted,
};
use crate::{Result, Silent, limits};

/// Declarations that are nested more deeply are not listed.
const MAX_DEPTH: usize = 32;
/// The limits on one declaration, in characters.
const MAX_SIGNATURE_LENGTH: usize = 300;
const MAX_DOCUMENTATION_LENGTH: usize = 8_000;
/// A longer qualified name is not kept, because each member would repeat it.
const MAX_NAME_SIZE: usize = 300;
/// The number of bytes of a statement that are read for its signature, including any comments.
const MAX_STATEMENT_SIZE: usize = 2_000;

/// The parsed model files of a release.
pub struct ReleaseModel(Snapshot);

/// A statement that is neither private nor a comment.
pub struct Declaration<'a> {
    /// The number of listed declarations that enclose this declaration.
    pub depth: usize,
    /// The qualified name. An import and an element without a name have none.
    pub name: Option<String>,
    /// Whether the element is a package or a namespace.
    pub is_package: bool,
    /// Whether the element has the keyword `def`.
    pub is_definition: bool,
    /// The statement without its body, on one line.
    pub signature: String,
    /// The text of the element's `doc` comments.
    pub documentation: String,
    /// The path of the file in its project.
    pub file: &'a str,
    /// The line number, starting at 1.
    pub line: usize,
}

impl ReleaseModel {
    /// Reads and parses the model in `archive`. `label` is how errors refer to the release.
    pub fn read(archive: &mut Archive, label: String) -> Result<Self> {
        let text = ProjectText::read_within(archive, limits::SHOWN_TEXT)?;
        let (mut lines, mut tokens) = (0, 0);
        for (path, bytes) in &text.files {
            // A file with a zero byte has no text to compare, but can still be parsed.
            lines += text_to_show(bytes).map_or(0, |text| count_line_breaks(&text));
            if let (Some(_), Ok(model)) = (Language::of(path), decode_model(bytes, path)) {
                tokens += count_tokens(model.as_str());
            }
        }
        limits::SHOWN_LINES.check(lines as u64, &label)?;
        limits::SHOWN_TOKENS.check(tokens as u64, &label)?;
        Ok(Self(Snapshot::new(label, text, &Silent)?))
    }

    /// Returns the licence in the release's manifest.
    pub fn licence(&self) -> Option<&str> {
        self.0.info()?.license.as_deref()
    }

    /// Returns why each model file without declarations could not be parsed.
    pub fn errors(&self) -> impl Iterator<Item = String> {
        self.0.outline.errors.iter().map(|error| error.one_line())
    }

    /// Returns the declarations that are not private, in the order of the files.
    pub fn declarations(&self) -> Vec<Declaration<'_>> {
        let mut declarations = Vec::new();
        for (file, outline) in &self.0.outline.files {
            let bytes = self.0.text.files.get(file).map_or(&[][..], Vec::as_slice);
            if let Ok(text) = decode_model(bytes, file) {
                list_declarations(file, text.as_str(), outline, &mut declarations);
            }
        }
        declarations
    }

    /// Returns what `kerpin diff --text` finds without the dependencies of the two releases.
    pub fn changes_since(&self, old: &Self) -> Result<Diff> {
        let dependencies = LockedOutlines::new(None, &[]);
        let diff = compare([&old.0, &self.0], [&dependencies, &dependencies])?;
        Ok(Diff { text: Some(unified_diff(&old.0.text, &self.0.text)), ..diff })
    }
}

fn is_listed(element: &Element, statement: &str) -> bool {
    // An `expose` is a private import, but it says what a view shows.
    (element.visibility != Visibility::Private || statement.starts_with("expose"))
        && !element.head.is_empty()
        && !matches!(&*element.kind(), "doc" | "comment" | "rep")
}

fn list_declarations<'a>(
    file: &'a str,
    text: &str,
    outline: &Outline,
    declarations: &mut Vec<Declaration<'a>>,
) {
    // This has the position in `declarations` of each listed element.
    let mut positions = HashMap::<usize, usize>::new();
    for (index, element) in outline.elements.iter().enumerate() {
        let owner = match element.owner {
            Some(ROOT) => None,
            Some(owner) if positions.contains_key(&owner) => Some(&declarations[positions[&owner]]),
            _ => continue,
        };
        let depth = owner.map_or(0, |owner| owner.depth + 1);
        // A statement can give its body to a member that it declares, as `accept x { … }` does.
        if element.head.is_empty() && element.name.is_some() {
            let position = element.owner.and_then(|owner| positions.get(&owner).copied());
            positions.extend(position.map(|position| (index, position)));
        }
        let statement = text.get(element.head.clone()).unwrap_or_default();
        if depth > MAX_DEPTH || !is_listed(element, statement) {
            continue;
        }
        let omitted_body =
            if depth == MAX_DEPTH && !element.children.is_empty() { " { … }" } else { "" };
        let own_name = element.effective_name().filter(|_| element.import().is_none());
        let own_name = own_name.map(|name| quoted(name).into_owned());
        let name = match owner {
            Some(owner) => owner.name.as_ref().zip(own_name).map(|(a, b)| format!("{a}::{b}")),
            None => own_name,
        };
        positions.insert(index, declarations.len());
        declarations.push(Declaration {
            depth,
            name: name.filter(|name| name.len() <= MAX_NAME_SIZE),
            is_package: matches!(&*element.kind(), "package" | "namespace"),
            is_definition: element.is_definition,
            signature: signature(statement) + omitted_body,
            documentation: shortened(&element.documentation, MAX_DOCUMENTATION_LENGTH),
            file,
            line: element.line,
        });
    }
}

fn signature(statement: &str) -> String {
    let start = &statement[..statement.floor_char_boundary(MAX_STATEMENT_SIZE)];
    let ellipsis = if start.len() < statement.len() { "…" } else { "" };
    shortened(&(on_one_line(start) + ellipsis), MAX_SIGNATURE_LENGTH)
}

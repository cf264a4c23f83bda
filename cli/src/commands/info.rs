//! Implements `info`, which describes a project, or gets or sets one field.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};
use kerpin_core::internal::model::as_range;
use kerpin_core::ops::{self, Field, FieldEdit, Subject, Waivers};
use kerpin_core::{Error, Manifest, ProjectInfo, Result, Session, Usage};
use kerpin_terminal::{Format, examples, release_notes};
use serde_json::json;

use crate::context::{Context, ResolveArgs};
use crate::json;

#[derive(Debug, Args)]
pub(crate) struct InfoArgs {
    #[command(flatten)]
    subject: SubjectArgs,
    /// The output format
    #[arg(long, value_enum, default_value_t, global = true)]
    format: Format,
    #[command(subcommand)]
    field: Option<FieldCommand>,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Args)]
#[group(multiple = false)]
struct SubjectArgs {
    /// An IRI, `publisher/name` or path [default: this project]
    project: Option<String>,
    /// Describe the project in this directory or archive
    #[arg(short, long)]
    path: Option<PathBuf>,
    /// Describe the project with this IRI or `publisher/name`
    #[arg(short, long, visible_aliases = ["uri", "url"])]
    iri: Option<String>,
    #[arg(short, long, hide = true)]
    auto_location: Option<String>,
}

#[derive(Debug, Subcommand)]
enum FieldCommand {
    /// Get or set the name
    #[command(after_help = examples(&["kerpin info name --set rover"]))]
    Name(Required),
    /// Get or set the publisher
    #[command(after_help = examples(&["kerpin info publisher --set Acme"]))]
    Publisher(Required),
    /// Get or set the description
    #[command(after_help = examples(&["kerpin info description --set 'A survey rover'"]))]
    Description(Optional),
    /// Get or set the version
    #[command(after_help = examples(&["kerpin info version", "kerpin info version --set 1.1.0"]))]
    Version {
        #[command(flatten)]
        value: Required,
        /// Allow a version that does not follow semantic versioning
        #[arg(long)]
        no_semver: bool,
    },
    /// Get or set the licence, as an SPDX expression
    #[command(visible_alias = "licence", after_help = examples(&["kerpin info license --set MIT"]))]
    License {
        #[command(flatten)]
        value: Optional,
        /// Allow a licence that is not an SPDX expression
        #[arg(long)]
        no_spdx: bool,
    },
    /// Get or change the maintainers
    #[command(after_help = examples(&["kerpin info maintainer --add 'Modelling team'"]))]
    Maintainer(ListField),
    /// Get or set the website
    #[command(after_help = examples(&["kerpin info website --set https://acme.example/rover"]))]
    Website(Optional),
    /// Get or change the topics
    #[command(after_help = examples(&["kerpin info topic --add vehicles"]))]
    Topic(ListField),
    /// List the dependencies
    #[command(after_help = examples(&["kerpin info usage"]))]
    Usage(Numbered),
    /// List the top-level names, and the file that declares each name
    #[command(after_help = examples(&["kerpin info index"]))]
    Index(Numbered),
    /// Get the creation time
    #[command(after_help = examples(&["kerpin info created"]))]
    Created,
    /// Get or set the metamodel
    #[command(after_help = examples(&["kerpin info metamodel --set sysml"]))]
    Metamodel(Metamodel),
    /// Get or set whether the model includes derived properties
    #[command(after_help = examples(&["kerpin info includes-derived --set false"]))]
    IncludesDerived(Optional),
    /// Get or set whether the model includes implied relationships
    #[command(after_help = examples(&["kerpin info includes-implied --set false"]))]
    IncludesImplied(Optional),
    /// List the model files and their checksums
    #[command(after_help = examples(&["kerpin info checksum"]))]
    Checksum(Numbered),
}

#[derive(Debug, Args)]
struct Required {
    /// Set the field to this value
    #[arg(long, value_name = "VALUE")]
    set: Option<String>,
}

#[derive(Debug, Args)]
struct Optional {
    /// Set the field to this value
    #[arg(long, value_name = "VALUE")]
    set: Option<String>,
    /// Remove the field
    #[arg(long, conflicts_with = "set")]
    clear: bool,
}

#[derive(Debug, Args)]
struct ListField {
    #[command(flatten)]
    whole: Optional,
    /// Add an item to the list
    #[arg(long, value_name = "VALUE", conflicts_with_all = ["set", "clear"])]
    add: Option<String>,
    /// Remove the item with this number, counting from 1
    #[arg(long, value_name = "NUMBER", conflicts_with_all = ["set", "clear", "add"])]
    remove: Option<usize>,
    #[command(flatten)]
    numbered: Numbered,
}

#[derive(Debug, Args)]
struct Numbered {
    /// Number the lines
    #[arg(long)]
    numbered: bool,
}

#[derive(Debug, Args)]
struct Metamodel {
    /// Set a standard metamodel
    #[arg(long, value_enum, value_name = "KIND")]
    set: Option<Kind>,
    /// The release of the standard metamodel
    #[arg(
        long,
        visible_alias = "release-custom",
        value_name = "YYYYMMXX",
        default_value_t = 20250201,
        requires = "set"
    )]
    release: u32,
    /// Set another metamodel by its IRI
    #[arg(long, value_name = "IRI", conflicts_with = "set")]
    set_custom: Option<String>,
    /// Remove the field
    #[arg(long, conflicts_with_all = ["set", "set_custom"])]
    clear: bool,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Kind {
    Sysml,
    Kerml,
}

fn edit(set: Option<&String>, clear: bool) -> Option<FieldEdit> {
    set.cloned().map(FieldEdit::Set).or(clear.then_some(FieldEdit::Clear))
}

impl FieldCommand {
    /// Returns the change that the flags request, if any.
    fn edit(&self) -> Option<(Field, FieldEdit)> {
        let required = |value: &Required| edit(value.set.as_ref(), false);
        let optional = |value: &Optional| edit(value.set.as_ref(), value.clear);
        let list = |list: &ListField| {
            optional(&list.whole)
                .or(list.add.clone().map(FieldEdit::Add))
                .or(list.remove.map(FieldEdit::Remove))
        };
        let (field, edit) = match self {
            Self::Name(value) => (Field::Name, required(value)),
            Self::Publisher(value) => (Field::Publisher, required(value)),
            Self::Description(value) => (Field::Description, optional(value)),
            Self::Version { value, .. } => (Field::Version, required(value)),
            Self::License { value, .. } => (Field::License, optional(value)),
            Self::Maintainer(value) => (Field::Maintainer, list(value)),
            Self::Website(value) => (Field::Website, optional(value)),
            Self::Topic(value) => (Field::Topic, list(value)),
            Self::IncludesDerived(value) => (Field::IncludesDerived, optional(value)),
            Self::IncludesImplied(value) => (Field::IncludesImplied, optional(value)),
            Self::Metamodel(Metamodel { set, release, set_custom, clear }) => {
                let language =
                    set.map(|kind| if matches!(kind, Kind::Sysml) { "SysML" } else { "KerML" });
                let standard =
                    language.map(|name| format!("https://www.omg.org/spec/{name}/{release}"));
                (Field::Metamodel, edit(standard.as_ref().or(set_custom.as_ref()), *clear))
            }
            Self::Usage(_) | Self::Index(_) | Self::Created | Self::Checksum(_) => return None,
        };
        Some((field, edit?))
    }

    fn lines(&self, Manifest { info, meta, .. }: &Manifest, format: Format) -> Vec<String> {
        let text_lines = |value: Option<&String>| {
            value.iter().flat_map(|text| text.lines()).map(str::to_owned).collect()
        };
        let list_lines = |Numbered { numbered }: &Numbered, items: Vec<String>| {
            (1..)
                .zip(items)
                .map(|(number, item)| if *numbered { format!("{number}: {item}") } else { item })
                .collect()
        };
        match self {
            Self::Name(_) => text_lines(Some(&info.name)),
            Self::Publisher(_) => text_lines(info.publisher.as_ref()),
            Self::Description(_) => text_lines(info.description.as_ref()),
            Self::Version { .. } => text_lines(Some(&info.version)),
            Self::License { .. } => text_lines(info.license.as_ref()),
            Self::Website(_) => text_lines(info.website.as_ref()),
            Self::Created => text_lines(Some(&meta.created)),
            Self::Metamodel(_) => text_lines(meta.metamodel.as_ref()),
            Self::IncludesDerived(_) => {
                text_lines(meta.includes_derived.map(|flag| flag.to_string()).as_ref())
            }
            Self::IncludesImplied(_) => {
                text_lines(meta.includes_implied.map(|flag| flag.to_string()).as_ref())
            }
            Self::Maintainer(list) => list_lines(&list.numbered, info.maintainer.clone()),
            Self::Topic(list) => list_lines(&list.numbered, info.topic.clone()),
            Self::Usage(numbered) => list_lines(
                numbered,
                info.usage.iter().map(|usage| describe_usage(usage, format)).collect(),
            ),
            Self::Index(numbered) => list_lines(
                numbered,
                meta.index.iter().map(|(name, file)| format!("`{name}` in `{file}`")).collect(),
            ),
            Self::Checksum(numbered) => {
                let sums = meta.checksum.iter().flatten();
                let lines =
                    sums.map(|(file, sum)| format!("{}({file}) = {}", sum.algorithm, sum.value));
                list_lines(numbered, lines.collect())
            }
        }
    }
}

impl InfoArgs {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        json::reported(&context.terminal, self.format, self.show_or_set(context).await)
    }

    fn subject(&self, session: &Session) -> Subject {
        let SubjectArgs { project, path, iri, auto_location } = &self.subject;
        let guessed =
            project.as_ref().or(auto_location.as_ref()).map(|typed| Subject::guess(session, typed));
        guessed
            .or(path.clone().map(Subject::Path))
            .or(iri.clone().map(Subject::Named))
            .unwrap_or(Subject::Current)
    }

    async fn show_or_set(&self, context: &Context) -> Result<()> {
        let (session, terminal) = (context.session(&self.resolve)?, &context.terminal);
        let subject = self.subject(&session);
        if let Some((field, edit)) = self.field.as_ref().and_then(FieldCommand::edit) {
            let mut waivers = Waivers::default();
            waivers.no_semver =
                matches!(self.field, Some(FieldCommand::Version { no_semver: true, .. }));
            waivers.no_spdx =
                matches!(self.field, Some(FieldCommand::License { no_spdx: true, .. }));
            return match subject {
                Subject::Current => ops::set_field(&session, field, &edit, waivers),
                _ => Err(Error::input("only the current project can be changed").hint(
                    "to change a project in another directory, run the command with `-C DIR`",
                )),
            };
        }
        let found = ops::info(&session, &subject).await?;
        let lines = self.field.as_ref().map(|field| {
            let lines = found.manifest.as_ref().map(|manifest| field.lines(manifest, self.format));
            lines.unwrap_or_default()
        });
        match (lines, self.format) {
            (Some(lines), Format::Text) => terminal.print(lines),
            (Some(lines), Format::Json) => terminal.json(&lines),
            (None, Format::Json) => terminal.json(&json::InfoJson::of(&found)),
            (None, Format::Text) => {
                let described = found
                    .manifest
                    .map(|manifest| overview(&manifest.info, self.resolve.include_std));
                let mut lines = described.unwrap_or_default();
                lines.extend(found.locked.map(|version| format!("Locked version: {version}")));
                if !found.releases.is_empty() {
                    lines.push("Versions:".to_owned());
                }
                for release in &found.releases {
                    let day = release
                        .published
                        .map(|moment| format!("({}) ", moment.day()))
                        .unwrap_or_default();
                    let notes = release_notes(release).join("; ");
                    let line = format!("    {} {day}{notes}", release.version);
                    lines.push(line.trim_end().to_owned());
                }
                terminal.print(lines)
            }
        }
    }
}

/// Describes a project in the same layout as sysand, because scripts read that layout.
fn overview(info: &ProjectInfo, include_std: bool) -> Vec<String> {
    let list = |items: &[String]| (!items.is_empty()).then(|| items.join(", "));
    let one_line = |text: &str| text.lines().collect::<Vec<_>>().join(" ");
    let fields = [
        ("Name", Some(info.name.clone())),
        ("Publisher", info.publisher.clone()),
        ("Description", info.description.as_deref().map(one_line)),
        ("Version", Some(info.version.clone())),
        ("License", info.license.clone()),
        ("Website", info.website.clone()),
        ("Maintainer(s)", list(&info.maintainer)),
        ("Topics", list(&info.topic)),
    ];
    let mut lines: Vec<_> = fields
        .into_iter()
        .filter_map(|(label, value)| Some(format!("{label}: {}", value?)))
        .collect();
    let (hidden, shown): (Vec<_>, Vec<_>) = info
        .usage
        .iter()
        .partition(|usage| !include_std && usage.iri().is_ok_and(|iri| iri.is_standard_library()));
    lines.push(if info.usage.is_empty() { "No usages." } else { "Usages:" }.to_owned());
    lines.extend(
        shown.into_iter().map(|usage| format!("    {}", describe_usage(usage, Format::Text))),
    );
    lines.extend(hidden.first().map(|_| {
        format!(
            "    and {} of the standard libraries (use `--include-std` to list them)",
            hidden.len()
        )
    }));
    lines
}

fn describe_usage(usage: &Usage, format: Format) -> String {
    let shown = |constraint: &str| match format {
        Format::Text => as_range(constraint),
        Format::Json => constraint.to_owned(),
    };
    match usage {
        Usage::Resource { resource, constraint: Some(constraint) } => {
            format!("IRI `{resource}` ({})", shown(constraint))
        }
        Usage::Resource { resource, .. } => format!("IRI `{resource}`"),
        Usage::Dir { dir, publisher, name } => format!("`{publisher}/{name}` from `{dir}`"),
        Usage::Index { publisher, name, constraint: Some(constraint), .. } => {
            format!("`{publisher}/{name}` ({})", shown(constraint))
        }
        Usage::Index { publisher, name, .. } => format!("`{publisher}/{name}`"),
        Usage::KparUrl { kpar_url, name, .. } => format!("`{name}` in `{kpar_url}`"),
        Usage::Kpar { kpar_path, publisher, name }
        | Usage::KparPath { kpar_path, publisher, name, .. } => {
            format!("`{publisher}/{name}` in `{kpar_path}`")
        }
        _ => json!(usage).to_string(),
    }
}

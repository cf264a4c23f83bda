//! `tree` and `why`.

use clap::{Args, ValueEnum};
use kerpin_core::ops::{self, LockOptions, Locked};
use kerpin_core::{LockedProject, Progress, Result, Source};
use kerpin_terminal::Format;
use serde_json::json;

use crate::context::{Context, ResolveArgs};
use crate::graph::Graph;
use crate::json;

#[derive(Debug, Args)]
pub(crate) struct Tree {
    /// Start from this project [default: your own]
    project: Option<String>,
    /// Show each project's users, in place of its usages
    #[arg(short, long)]
    invert: bool,
    /// Show only so many levels of the text
    #[arg(long, value_name = "N")]
    depth: Option<usize>,
    #[arg(long, value_enum, default_value_t)]
    format: Drawing,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, ValueEnum)]
enum Drawing {
    #[default]
    Text,
    Json,
    /// For Graphviz
    Dot,
    Mermaid,
}

#[derive(Debug, Args)]
pub(crate) struct Why {
    /// An IRI, `publisher/name`, or a name that only one locked project has
    project: String,
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    resolve: ResolveArgs,
}

/// The lockfile as `lock` would leave it. Commands that only look write nothing.
pub(super) async fn current(context: &Context, resolve: &ResolveArgs) -> Result<Locked> {
    let mut options = LockOptions::default();
    options.dry_run = true;
    let locked = ops::lock(&context.session(resolve)?, &options).await?;
    if locked.is_new {
        context.terminal.warning(
            "the lockfile is missing or out of date; this shows what `kerpin lock` would write",
        );
    }
    Ok(locked)
}

pub(super) fn graph(locked: &Locked) -> Graph<'_> {
    Graph::new(
        &locked.lockfile,
        |project| matches!(project.sources.first(), Some(Source::Editable(folder)) if locked.members.contains(folder)),
    )
}

fn position(locked: &Locked, typed: &str) -> Result<usize> {
    let found: &LockedProject = locked.lockfile.find(typed)?;
    Ok(locked.lockfile.projects.iter().position(|project| project == found).unwrap_or_default())
}

impl Tree {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let format = if self.format == Drawing::Json { Format::Json } else { Format::Text };
        json::reported(&context.terminal, format, self.draw(context).await)
    }

    async fn draw(&self, context: &Context) -> Result<()> {
        let locked = current(context, &self.resolve).await?;
        let graph = if self.invert { graph(&locked).inverted() } else { graph(&locked) };
        let starts = match &self.project {
            Some(typed) => vec![position(&locked, typed)?],
            None if self.invert => graph.tops(),
            None => graph.roots.clone(),
        };
        let shown: Vec<_> = graph
            .reach(&starts)
            .iter()
            .enumerate()
            .filter_map(|(at, before)| before.map(|_| at))
            .collect();
        let id = |at: &usize| json::id(&graph.projects[*at]);
        match self.format {
            Drawing::Text => context.terminal.print(graph.text(&starts, self.depth)),
            Drawing::Dot => context.terminal.print(graph.dot(&shown)),
            Drawing::Mermaid => context.terminal.print(graph.mermaid(&shown)),
            Drawing::Json => context.terminal.json(&json!({
                "roots": starts.iter().map(id).collect::<Vec<_>>(),
                "projects": shown.iter().map(|at| json::project(&graph.projects[*at])).collect::<Vec<_>>(),
                "edges": graph.among(&shown).map(|(from, to)| json!({
                    "from": id(&from),
                    "to": id(&to),
                })).collect::<Vec<_>>(),
            })),
        }
    }
}

impl Why {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        json::reported(&context.terminal, self.format, self.explain(context).await)
    }

    /// One shortest chain through each direct user; all chains could be exponentially many.
    async fn explain(&self, context: &Context) -> Result<()> {
        let locked = current(context, &self.resolve).await?;
        let (mut graph, goal) = (graph(&locked), position(&locked, &self.project)?);
        let users = graph.inverted().edges[goal].clone();
        graph.edges[goal].clear();
        let before = graph.reach(&graph.roots);
        let chain = |user: &usize| {
            let mut chain: Vec<_> =
                std::iter::successors(Some(*user), |at| before[*at].filter(|from| from != at))
                    .collect();
            chain.reverse();
            [chain, vec![goal]].concat()
        };
        let mut chains: Vec<_> = users
            .iter()
            .filter(|user| **user != goal && before[**user].is_some())
            .map(chain)
            .collect();
        chains.extend(graph.roots.contains(&goal).then(|| vec![goal]));
        chains.sort_by_key(Vec::len);
        match self.format {
            Format::Text => context.terminal.print(chains.iter().map(|chain| {
                chain.iter().map(|at| graph.label(*at)).collect::<Vec<_>>().join(" -> ")
            })),
            Format::Json => {
                let step = |at: &usize| {
                    json!({
                        "id": json::id(&graph.projects[*at]),
                        "version": graph.projects[*at].version,
                    })
                };
                let paths: Vec<Vec<_>> =
                    chains.iter().map(|chain| chain.iter().map(step).collect()).collect();
                context
                    .terminal
                    .json(&json!({"project": json::project(&graph.projects[goal]), "paths": paths}))
            }
        }
    }
}

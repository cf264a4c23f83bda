//! Compares Kerpin with other tools against loopback servers, and prints the results as tables.

#[macro_use]
mod report;

mod archives;
mod catalog;
mod formats;
mod graphs;
mod growth;
mod hosts;
mod index_tool;
mod measure;
mod models;
mod options;
mod remote;
mod solver;
mod tools;
mod with_resolvo;

use clap::{Parser, ValueEnum};

use crate::options::{Options, Part};
use crate::report::Targets;

fn main() {
    let mut options = Options::parse();
    if options.graph.is_some() {
        options.parts = vec![Part::Graphs, Part::Solver];
    }
    report::IS_JSON.store(options.json, std::sync::atomic::Ordering::Relaxed);
    let mut targets = Targets::default();
    for part in Part::value_variants()
        .iter()
        .filter(|part| options.parts.is_empty() || options.parts.contains(part))
    {
        match part {
            Part::Graphs => graphs::run(&options, &mut targets),
            Part::Catalog => catalog::huge_index(&options, &mut targets),
            Part::Solver => solver::run(&options, &mut targets),
            Part::Growth => growth::run(&mut targets),
            Part::Hosts => hosts::static_servers(&options, &mut targets),
            Part::Archive => {
                archives::many_archives(&options, &mut targets);
                archives::one_huge_archive(&options, &mut targets);
            }
            Part::Diff => models::run(&options, &mut targets),
            Part::Index => index_tool::writer(&options),
            Part::Serve => index_tool::server(&mut targets),
        }
    }
    targets.print();
}

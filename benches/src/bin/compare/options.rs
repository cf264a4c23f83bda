//! The command line.

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

use crate::remote::Protocol;

#[derive(Parser)]
pub struct Options {
    /// [default: all]
    #[arg(value_enum)]
    pub parts: Vec<Part>,
    #[arg(long, value_delimiter = ',', default_value = "small,medium,large,crates")]
    pub graphs: Vec<String>,
    /// Lock and sync the graphs over these protocols
    #[arg(long, value_delimiter = ',', default_value = "http2,http1")]
    pub protocols: Vec<Protocol>,
    /// Lock and sync this graph in place of `--graphs`; `docs/reference/performance.md` has its format
    #[arg(long, value_name = "FILE", conflicts_with_all = ["graphs", "parts"])]
    pub graph: Option<PathBuf>,
    /// Print the figures as JSON, and the tables on stderr
    #[arg(long)]
    pub json: bool,
    /// Each figure is the median of so many runs: thrice as many with nothing to do, and one if it
    /// takes over three seconds
    #[arg(long, default_value_t = 5)]
    pub runs: usize,
    /// Stop sysand after so many seconds; 0 leaves it out
    #[arg(long, default_value_t = 60)]
    pub sysand_limit: u64,
    /// Write the chart here
    #[arg(long)]
    pub chart: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Part {
    /// `lock` and `sync` of each graph
    Graphs,
    /// A small project on a huge index, with and without a catalog
    Catalog,
    /// The solver beside resolvo, and backtracking on a legacy index
    Solver,
    /// Each command on ten times its input
    Growth,
    /// Python's server and nginx as the index
    Hosts,
    /// Twenty archives of 5 MB, and one of 500 MB
    Archive,
    /// `index add` and `index check`
    Index,
    /// `index serve` beside nginx, and its search
    Serve,
}

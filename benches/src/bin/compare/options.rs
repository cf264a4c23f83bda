//! Defines the benchmark's command-line options.

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

use crate::remote::Protocol;

#[derive(Parser)]
pub struct Options {
    /// The parts of the benchmark to run [default: all]
    #[arg(value_enum)]
    pub parts: Vec<Part>,
    /// The graphs from the reference material to lock and sync
    #[arg(long, value_delimiter = ',', default_value = "small,medium,large,crates")]
    pub graphs: Vec<String>,
    /// Lock and sync the graphs over these protocols
    #[arg(long, value_delimiter = ',', default_value = "http2,http1")]
    pub protocols: Vec<Protocol>,
    /// Use the graph in FILE instead of `--graphs` (see `docs/reference/performance.md`)
    #[arg(long, value_name = "FILE", conflicts_with_all = ["graphs", "parts"])]
    pub graph: Option<PathBuf>,
    /// Print the figures as JSON, and the tables on stderr
    #[arg(long)]
    pub json: bool,
    /// Report the median of this many runs. Very short runs are repeated three times as often, and
    /// a run that takes over three seconds is not repeated
    #[arg(long, default_value_t = 5)]
    pub runs: usize,
    /// Stop sysand after this many seconds, or skip sysand if the value is 0
    #[arg(long, default_value_t = 60)]
    pub sysand_limit: u64,
    /// Write an SVG chart of the cold lock times to this file
    #[arg(long)]
    pub chart: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Part {
    /// Lock and sync each graph
    Graphs,
    /// Lock a small project from a huge index, with and without a catalog
    Catalog,
    /// Compare the solver with resolvo, and measure backtracking on a legacy index
    Solver,
    /// Measure how each command slows down when its input is ten times as large
    Growth,
    /// Lock and sync from an index on Python's HTTP server and on nginx
    Hosts,
    /// Sync twenty archives of 5 MB, and one archive of 500 MB
    Archive,
    /// Compare `diff` on the standard libraries with the time that a full parser needs
    Diff,
    /// Measure `index add` and `index check`
    Index,
    /// Compare `index serve` with nginx, and measure its search
    Serve,
}

//! Measures `lock` and `sync` of each graph with each tool, with simulated network latency.

use std::collections::BTreeMap;
use std::time::Duration;

use kerpin_testkit::external::shared_directory;
use kerpin_testkit::fixture::Layout;
use kerpin_testkit::graph::Graph;
use serde_json::json;

use crate::formats;
use crate::measure::{SLOW, Sample, median};
use crate::options::Options;
use crate::remote::{Protocol, RemoteIndex};
use crate::report::{self, Targets};
use crate::tools::{Project, State, Tool, Verb};

/// The round-trip times of the main benchmark, in milliseconds.
pub const ROUND_TRIPS: [u64; 2] = [20, 80];
/// sysand fetches every release, so it always reaches its time limit on a graph of this size.
const TOO_MANY_FOR_SYSAND: usize = 10_000;

/// A benchmark case: a command, its starting state and the network conditions.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Case {
    protocol: Protocol,
    round_trip_ms: u64,
    verb: Verb,
    state: State,
}

/// A tool's project, and the index that the tool reads.
pub type Contestant<'a> = (Project<'a>, RemoteIndex);

type Results = BTreeMap<(String, Case), BTreeMap<Tool, Sample>>;

impl Case {
    pub fn cold(protocol: Protocol, round_trip_ms: u64, verb: Verb) -> Self {
        Self { protocol, round_trip_ms, verb, state: State::Cold }
    }

    fn all_for(protocol: Protocol) -> Vec<Self> {
        let mut cases = Vec::new();
        for verb in [Verb::Lock, Verb::Sync] {
            if protocol == Protocol::Http1 {
                cases.extend([0, 20].map(|round_trip| Self::cold(protocol, round_trip, verb)));
                continue;
            }
            cases.extend(ROUND_TRIPS.map(|round_trip| Self::cold(protocol, round_trip, verb)));
            // These states hardly use the network, so one round-trip time is enough.
            for state in [State::Warm, State::Done] {
                cases.push(Self { state, ..Self::cold(protocol, 20, verb) });
            }
        }
        cases
    }

    fn work(self) -> String {
        let verb = ["lock", "sync"][self.verb as usize];
        let state = ["cold", "warm", "nothing to do"][self.state as usize];
        format!("{verb}, {state}")
    }

    /// Returns the median sample of each tool that supports this case.
    pub fn measure(
        self,
        contestants: &[Contestant<'_>],
        options: &Options,
    ) -> BTreeMap<Tool, Sample> {
        let mut samples = BTreeMap::<_, Vec<Sample>>::new();
        // The shortest runs are the noisiest.
        let runs = options.runs * if self.state == State::Done { 3 } else { 1 };
        // The tools take turns, so that a temporary slowdown of the machine affects them equally.
        for (project, index) in (0..runs).flat_map(|_| contestants) {
            if !project.tool.supports(self.verb, self.state) {
                continue;
            }
            let tool_samples = samples.entry(project.tool).or_default();
            if tool_samples.iter().all(|sample| sample.time < SLOW) {
                let sample = index.measure(project, self.verb, self.state, self.round_trip_ms);
                let is_idle = sample.requests == 0;
                assert!(self.state != State::Done || is_idle, "{:?} made requests", project.tool);
                tool_samples.push(sample);
            }
        }
        samples.into_iter().map(|(tool, tool_samples)| (tool, median(tool_samples))).collect()
    }

    /// Prints a row for each of Kerpin's samples, and records all samples for `--json`.
    pub fn report(
        self,
        graph: &str,
        depth: usize,
        samples: &BTreeMap<Tool, Sample>,
        targets: &mut Targets,
    ) {
        let work = self.work();
        for (tool, own) in samples {
            let labels = json!({
                "part": "graphs", "graph": graph, "protocol": self.protocol.name(),
                "latency_ms": self.round_trip_ms, "work": work, "tool": tool.name()
            });
            targets.record(labels, own);
            if !tool.is_kerpin() {
                continue;
            }
            let peers = [Tool::Cargo, Tool::Uv, Tool::Sysand].map(|peer| {
                samples.get(&peer).map(|peer| comparison_cell(own, peer)).unwrap_or_default()
            });
            say!(
                "| {graph} | {} ms | {work}{} | {} | {} | {} | {:.0} MB | {} | {} |",
                self.round_trip_ms,
                tool.name().trim_start_matches("Kerpin"),
                own.shown_time(),
                own.requests,
                own.connections,
                own.peak_megabytes,
                peers.join(" | "),
                self.lower_bound(*tool, depth).map(crate::measure::shown).unwrap_or_default()
            );
        }
    }

    /// Returns the time of the round trips that every client needs for a graph of `depth` levels.
    fn lower_bound(self, tool: Tool, depth: usize) -> Option<Duration> {
        let handshakes = match self.protocol {
            Protocol::Http2 => 2,
            Protocol::Http1 => 1,
        };
        let requests = match (self.verb, tool) {
            (Verb::Sync, _) | (_, Tool::KerpinWithCatalog) => 1,
            (_, Tool::KerpinWithExtras) => depth,
            // The last level's manifests need one more round trip after its version lists.
            _ => depth + 1,
        };
        let lower_bound =
            Duration::from_millis(self.round_trip_ms * (handshakes + requests) as u64);
        (self.state == State::Cold && !lower_bound.is_zero()).then_some(lower_bound)
    }
}

fn comparison_cell(own: &Sample, peer: &Sample) -> String {
    format!(
        "**{}×** of {}, {} req, {} conn, {:.0} MB",
        report::ratio(own.ratio_to(peer)),
        peer.shown_time(),
        peer.requests,
        peer.connections,
        peer.peak_megabytes
    )
}

pub fn print_header(protocol: Protocol) {
    say!(
        "\n| Graph, over {} | Round trip | Work | Time | Requests | Connections | Memory | Cargo | uv | sysand | Floor |\n{}|",
        protocol.name(),
        "| --- ".repeat(11)
    );
}

pub fn load(name: &str) -> Graph {
    Graph::load(&shared_directory().join(format!("graphs/{name}.json.gz")))
}

pub fn run(options: &Options, targets: &mut Targets) {
    let graphs: Vec<_> = match &options.graph {
        Some(path) => vec![(path.display().to_string(), Graph::load(path))],
        None => options.graphs.iter().map(|name| (name.clone(), load(name))).collect(),
    };
    let mut results = Results::new();
    for &protocol in &options.protocols {
        print_header(protocol);
        for (name, graph) in &graphs {
            let contestants = contestants(graph, protocol, options);
            for case in Case::all_for(protocol) {
                let samples = case.measure(&contestants, options);
                case.report(name, graph.check(&contestants[0].0.answer()), &samples, targets);
                results.insert((name.clone(), case), samples);
            }
        }
    }
    if options.graph.is_none() {
        check_targets(&results, targets);
    }
    let charted = ("medium".to_owned(), Case::cold(Protocol::Http2, 20, Verb::Lock));
    if let (Some(path), Some(samples)) = (&options.chart, results.get(&charted)) {
        let title = "Cold lock of 300 projects over HTTP/2, 20 ms round trip (log scale)";
        std::fs::write(path, report::chart(title, samples)).unwrap();
    }
}

fn contestants<'a>(graph: &'a Graph, protocol: Protocol, options: &Options) -> Vec<Contestant<'a>> {
    let releases = graph.releases();
    let mut tools = vec![Tool::Kerpin, Tool::KerpinWithExtras, Tool::KerpinWithCatalog];
    if formats::is_portable(graph) {
        tools.extend([Tool::Uv, Tool::Cargo]);
    }
    // sysand makes one request at a time, so its results would be the same on the other protocol.
    if protocol == Protocol::Http2
        && options.sysand_limit > 0
        && releases.len() < TOO_MANY_FOR_SYSAND
    {
        tools.push(Tool::Sysand);
    }
    let contestant = |tool: Tool| {
        let site = match tool {
            Tool::Kerpin | Tool::Sysand => Layout::Tree.index(&releases),
            Tool::KerpinWithExtras => Layout::TreeWithExtras.index(&releases),
            Tool::KerpinWithCatalog => formats::index_with_catalog(&releases),
            Tool::Uv => formats::python_index(graph, b""),
            Tool::Cargo => formats::cargo_index(graph),
        };
        let index = RemoteIndex::new(protocol, site);
        (
            Project::new(tool, graph, index.url(), options.sysand_limit)
                .trusting(index.authority()),
            index,
        )
    };
    tools.into_iter().map(contestant).collect()
}

fn check_targets(results: &Results, targets: &mut Targets) {
    use {Protocol::*, Tool::*, Verb::*};
    let get = |graph: &str, case, tool| results.get(&(graph.to_owned(), case))?.get(&tool);
    let mut ratios = Vec::new();
    for round_trip in ROUND_TRIPS {
        let (lock, sync) =
            (Case::cold(Http2, round_trip, Lock), Case::cold(Http2, round_trip, Sync));
        ratios.extend([
            ("medium", lock, Kerpin, Cargo, 0.9),
            ("medium", lock, KerpinWithExtras, Cargo, 0.75),
            ("medium", lock, KerpinWithCatalog, Cargo, 0.33),
            ("small", lock, Kerpin, Cargo, 0.9),
            ("medium", sync, Kerpin, Uv, 0.7),
        ]);
    }
    ratios.extend([
        ("medium", Case::cold(Http1, 20, Lock), Kerpin, Uv, 0.8),
        ("medium", Case::cold(Http1, 0, Lock), Kerpin, Uv, 0.7),
        ("medium", Case::cold(Http1, 20, Lock), KerpinWithCatalog, Uv, 0.3),
    ]);
    for (graph, case, own, peer, maximum) in ratios {
        if let (Some(own_sample), Some(peer_sample)) =
            (get(graph, case, own), get(graph, case, peer))
        {
            let work = format!(
                "{}, {} ms, `{graph}`, {}{}",
                case.protocol.name(),
                case.round_trip_ms,
                case.work(),
                own.name().trim_start_matches("Kerpin")
            );
            targets.at_most(
                &work,
                own_sample.ratio_to(peer_sample),
                maximum,
                &format!("× {}", peer.name()),
            );
        }
    }

    // Skip `large`, which needs more connections: nginx closes a connection after 1,000 requests.
    let mut connections = Vec::new();
    for ((graph, case), samples) in results {
        if case.protocol == Http2 && graph != "large" {
            let own = samples.iter().filter(|(tool, _)| tool.is_kerpin());
            connections.extend(own.map(|(_, sample)| sample.connections));
        }
    }
    if let Some(maximum) = connections.into_iter().max() {
        targets.at_most("connections to one HTTP/2 server", maximum as f64, 3.0, "connections");
    }

    let nearby_lock = Case::cold(Http1, 0, Lock);
    if let (Some(large), Some(medium)) =
        (get("large", nearby_lock, Kerpin), get("medium", nearby_lock, Kerpin))
    {
        targets.at_most(
            "HTTP/1.1, 0 ms, `large`, lock, cold",
            large.ratio_to(medium),
            12.0,
            "× `medium`",
        );
        targets.at_most("peak memory of that `lock`", large.peak_megabytes, 150.0, "MB");
    }
}

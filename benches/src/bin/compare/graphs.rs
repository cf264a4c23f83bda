//! `lock` and `sync` of each graph, by each tool, from a server that adds latency.

use std::collections::BTreeMap;
use std::time::Duration;

use kerpin_core::internal::index::CATALOG_FILE;
use kerpin_testkit::external::shared_folder;
use kerpin_testkit::fixture::Layout;
use kerpin_testkit::graph::Graph;
use kerpin_testkit::server::Server;

use serde_json::json;

use crate::catalog::index_with_catalog;
use crate::measure::{SLOW, Sample, median};
use crate::report::{self, Targets};
use crate::tools::{Project, State, Tool, Verb};
use crate::{Options, formats};

const LATENCIES: [u64; 3] = [0, 20, 80];
/// Beyond this many releases sysand, which fetches each, could only ever be stopped.
const TOO_MANY_FOR_SYSAND: usize = 10_000;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Row {
    graph: String,
    latency: u64,
    verb: Verb,
    state: State,
}

type Results = BTreeMap<Row, BTreeMap<Tool, Sample>>;

pub fn load(name: &str) -> Graph {
    Graph::load(&shared_folder().join(format!("graphs/{name}.json.gz")))
}

pub fn run(options: &Options, targets: &mut Targets) {
    let mut results = Results::new();
    say!(
        "\n| Graph | Added | Work | Time | Requests | Memory | uv | Cargo | sysand | Floor |\n| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |"
    );
    match &options.graph {
        Some(path) => measure_graph(
            &path.display().to_string(),
            &Graph::load(path),
            options,
            &mut results,
            targets,
        ),
        None => {
            for name in &options.graphs {
                measure_graph(name, &load(name), options, &mut results, targets);
            }
            judge(&results, targets);
        }
    }
    if let Some((path, samples)) = options.chart.as_ref().zip(results.get(&Row {
        graph: "medium".into(),
        latency: 20,
        verb: Verb::Lock,
        state: State::Cold,
    })) {
        std::fs::write(
            path,
            report::chart(
                "Cold lock of 300 projects, 20 ms added to each request (log scale)",
                samples,
            ),
        )
        .unwrap();
    }
}

fn measure_graph(
    name: &str,
    graph: &Graph,
    options: &Options,
    results: &mut Results,
    targets: &mut Targets,
) {
    let releases = graph.releases();
    let mut tools = vec![Tool::Kerpin, Tool::KerpinWithExtras, Tool::KerpinWithCatalog];
    tools.extend([Tool::Uv, Tool::Cargo].into_iter().filter(|_| formats::is_portable(graph)));
    tools.extend(
        (options.sysand_limit > 0 && releases.len() < TOO_MANY_FOR_SYSAND).then_some(Tool::Sysand),
    );
    let with_catalog = index_with_catalog(&releases);
    if name == "medium" {
        targets.at_most(
            "the catalog of `medium`",
            with_catalog.0[CATALOG_FILE].len() as f64 / 1e3,
            150.0,
            "kB",
        );
    }
    let serve = |tool: Tool| {
        let server = Server::of_site(match tool {
            Tool::Kerpin | Tool::Sysand => Layout::Tree.index(&releases),
            Tool::KerpinWithExtras => Layout::TreeWithExtras.index(&releases),
            Tool::KerpinWithCatalog => with_catalog.clone(),
            Tool::Uv => formats::python_index(graph),
            Tool::Cargo => formats::cargo_index(graph),
        });
        (Project::new(tool, graph, server.url(), options.sysand_limit), server)
    };
    let contestants: Vec<_> = tools.into_iter().map(serve).collect();
    for (latency, verb) in LATENCIES
        .into_iter()
        .flat_map(|latency| [Verb::Lock, Verb::Sync].map(|verb| (latency, verb)))
    {
        for state in [State::Cold, State::Warm, State::Done] {
            // So far away, only a cold lock shows anything new, and only uv keeps up.
            let is_far = latency > 20;
            if is_far && (verb, state) != (Verb::Lock, State::Cold) {
                continue;
            }
            let mut samples = BTreeMap::<_, Vec<Sample>>::new();
            // The shortest runs are the noisiest.
            let runs = options.runs * if state == State::Done { 3 } else { 1 };
            // The tools take turns, so that a slow moment of the machine falls on all of them.
            for (project, server) in (0..runs).flat_map(|_| &contestants).filter(|(project, _)| {
                project.tool.can(verb, state) && !(is_far && project.tool > Tool::Uv)
            }) {
                let taken = samples.entry(project.tool).or_default();
                if taken.iter().all(|sample| sample.time < SLOW) {
                    server.set_latency(Duration::from_millis(latency));
                    let sample = project.run(verb, state, || drop(server.take_requests()));
                    let requests = server.take_requests().len();
                    assert!(state != State::Done || requests == 0, "{:?} had work", project.tool);
                    taken.push(Sample { requests, ..sample });
                }
            }
            let (row, samples): (_, BTreeMap<_, _>) = (
                Row { graph: name.to_owned(), latency, verb, state },
                samples.into_iter().map(|(tool, taken)| (tool, median(taken))).collect(),
            );
            print_row(&row, &samples, graph.check(&contestants[0].0.answer()));
            for (tool, sample) in &samples {
                let work = row.work();
                targets.record(json!({"part": "graphs", "graph": name, "latency_ms": latency, "work": work, "tool": tool.name()}), sample);
            }
            results.insert(row, samples);
        }
    }
}

impl Row {
    fn work(&self) -> String {
        format!(
            "{}, {}",
            ["lock", "sync"][self.verb as usize],
            ["cold", "warm", "nothing to do"][self.state as usize]
        )
    }
}

/// One round trip to connect, then one for a catalog, or else one for each level and one for any manifests.
fn least_round_trips(tool: Tool, verb: Verb, levels: usize) -> usize {
    if verb == Verb::Sync || tool == Tool::KerpinWithCatalog {
        2
    } else {
        levels + 1 + usize::from(tool == Tool::Kerpin)
    }
}

fn print_row(row: &Row, samples: &BTreeMap<Tool, Sample>, levels: usize) {
    for (tool, own) in samples.iter().filter(|(tool, _)| tool.is_kerpin()) {
        let trips = least_round_trips(*tool, row.verb, levels);
        let floor = Duration::from_millis(row.latency * trips as u64);
        let floor = if floor.is_zero() || row.state != State::Cold {
            String::new()
        } else {
            format!("{:.1}×", own.time.as_secs_f64() / floor.as_secs_f64())
        };
        let peer = |tool| {
            samples.get(&tool).map(|peer| {
                format!(
                    "**{}×** of {}, {} req, {:.0} MB",
                    report::ratio(own.ratio_to(peer)),
                    peer.shown_time(),
                    peer.requests,
                    peer.peak_megabytes
                )
            })
        };
        let peers = [Tool::Uv, Tool::Cargo, Tool::Sysand]
            .map(|tool| peer(tool).unwrap_or_default())
            .join(" | ");
        let (work, extras) = (row.work(), tool.name().trim_start_matches("Kerpin"));
        say!(
            "| {} | {} ms | {work}{extras} | {} | {} | {:.0} MB | {peers} | {floor} |",
            row.graph,
            row.latency,
            own.shown_time(),
            own.requests,
            own.peak_megabytes
        );
    }
}

fn judge(results: &Results, targets: &mut Targets) {
    use {State::*, Tool::*, Verb::*};
    let get = |graph: &str, latency, verb, state, tool| {
        results.get(&Row { graph: graph.to_owned(), latency, verb, state })?.get(&tool)
    };
    for (work, graph, latency, verb, state, own, peer, most) in [
        (
            "cold `lock`, `medium`, 20 ms, catalog",
            "medium",
            20,
            Lock,
            Cold,
            KerpinWithCatalog,
            Uv,
            0.2,
        ),
        ("the same, extra fields", "medium", 20, Lock, Cold, KerpinWithExtras, Uv, 0.5),
        ("the same, plain", "medium", 20, Lock, Cold, Kerpin, Uv, 0.5),
        ("the same, plain", "medium", 20, Lock, Cold, Kerpin, Sysand, 0.01),
        ("cold `lock`, `medium`, 0 ms", "medium", 0, Lock, Cold, Kerpin, Uv, 0.5),
        ("warm `lock`, `medium`", "medium", 20, Lock, Warm, Kerpin, Uv, 1.0),
        ("`lock` with nothing to do, `medium`", "medium", 20, Lock, Done, Kerpin, Uv, 1.0),
        ("`lock` with nothing to do, `large`", "large", 20, Lock, Done, Kerpin, Uv, 0.8),
        ("`sync` with nothing to do, `large`", "large", 20, Sync, Done, Kerpin, Uv, 0.8),
        ("cold `sync`, `medium`, 20 ms", "medium", 20, Sync, Cold, Kerpin, Sysand, 0.1),
    ] {
        if let Some((own, other)) =
            get(graph, latency, verb, state, own).zip(get(graph, latency, verb, state, peer))
        {
            targets.at_most(work, own.ratio_to(other), most, &format!("× {}", peer.name()));
        }
    }
    if let Some(own) = get("medium", 20, Lock, Cold, KerpinWithCatalog) {
        // The settings and the root's own listings are asked for together with the catalog.
        let later = own.requests.saturating_sub(load("medium").root.len() + 2);
        targets.at_most("cold `lock`, `medium`, after the catalog", later as f64, 0.0, "requests");
    }
    if let Some((own, plain)) =
        get("small", 80, Lock, Cold, KerpinWithCatalog).zip(get("small", 80, Lock, Cold, Kerpin))
    {
        let trips = |sample: &Sample| sample.time.as_secs_f64() / 0.08;
        targets.at_most("cold `lock`, `small`, 80 ms, catalog", trips(own), 2.5, "round trips");
        let small = load("small");
        let newest = small
            .projects
            .iter()
            .map(|(name, versions)| (name.clone(), versions.keys().max().unwrap().clone()));
        let floor = least_round_trips(Kerpin, Lock, small.check(&newest.collect())) as f64;
        targets.at_most("the same, plain", trips(plain) / floor, 1.15, "× the floor");
    }
    if let Some((plain, sync)) =
        get("crates", 20, Lock, Cold, Kerpin).zip(get("crates", 20, Sync, Cold, Kerpin))
    {
        // A sync makes one request for each project, and a lock needs three, and the settings.
        let least = 3 * sync.requests + 1;
        targets.at_most(
            "requests of a cold `lock`, `crates`, plain",
            plain.requests as f64 / least as f64,
            1.25,
            "× the least",
        );
    }
    if let Some((large, medium)) =
        get("large", 0, Lock, Cold, Kerpin).zip(get("medium", 0, Lock, Cold, Kerpin))
    {
        targets.at_most("cold `lock`, `large`, 0 ms", large.ratio_to(medium), 12.0, "× `medium`");
        targets.at_most("the same, peak memory", large.peak_megabytes, 150.0, "MB");
    }
}

//! Measures the solver and the `versions.json` parser in isolation, with no I/O.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use kerpin_benches::InMemory;
use kerpin_core::internal::fs::Text;
use kerpin_core::internal::index::VersionList;
use kerpin_testkit::external::shared_directory;
use kerpin_testkit::fixture::Layout;
use kerpin_testkit::graph::Graph;

fn solver(criterion: &mut Criterion) {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    for name in ["small", "medium", "large", "crates"] {
        let graph = Graph::load(&shared_directory().join(format!("graphs/{name}.json.gz")));
        let in_memory = InMemory::new(&graph);
        graph.check(&in_memory.solve(&runtime));
        criterion.bench_function(&format!("solve/{name}"), |bencher| {
            bencher.iter(|| in_memory.solve(&runtime))
        });
    }
}

fn parser(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("parse");
    for versions in [20, 2000] {
        let site = Layout::Tree.index(&Graph::layered(2, 3, versions).releases());
        let bytes = &site.0["bench/lib-0000/versions.json"];
        group.throughput(Throughput::Bytes(bytes.len() as u64));
        group.bench_function(format!("{versions} versions"), |bencher| {
            bencher
                .iter(|| VersionList::parse(&Text::decode(black_box(bytes), "").unwrap()).unwrap())
        });
    }
}

criterion_group!(parts, solver, parser);
criterion_main!(parts);

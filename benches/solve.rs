//! Assembly, SpMV and a whole solve, on a grid and on tetrahedra.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use std::hint::black_box;
use wgfem::Problem;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn stages(criterion: &mut Criterion) {
    for name in ["eddy-currents", "heat-sink"] {
        let problem = Problem::open(format!("{}/examples/{name}.toml", env!("CARGO_MANIFEST_DIR")))
            .expect("the example is readable");
        let system = problem.assemble().expect("the example assembles");
        let mut group = criterion.benchmark_group(name);
        group.sample_size(20).throughput(Throughput::Elements(system.matrix.entries() as u64));
        group.bench_function("assembly", |bencher| bencher.iter(|| problem.assemble()));
        group.bench_function("spmv", |bencher| bencher.iter(|| system.matrix.multiply(black_box(&system.rhs))));
        group.bench_function("solve", |bencher| bencher.iter(|| problem.solve()));
        group.finish();
    }
}

criterion_group!(benches, stages);
criterion_main!(benches);

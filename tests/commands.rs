//! The program: its commands, outputs and exit codes.

mod common;

use approx::assert_relative_eq;
use base64::Engine;
use common::meshes::{Mesh, PRISMS_ALONG_Z, QUADS, TRIANGLES};
use common::{Folder, number};
use serde_json::{Value, json};

const PLATE: &str = "title = '<b>Plate</b> & \"hole\"'\n[mesh]\nx = { points = [0, 2], cells = 12 }\ny = { points = [0, 1], cells = 10 }\n\
                     [[mesh.block]]\nname = '<a>'\nx = [0, 1]\n[equation]\nf = 1\n[[boundary]]\ndirichlet = 0\n[output]\nprobes = [[1, 0.5]]\n";

fn plate() -> Folder {
    let folder = Folder::new();
    folder.write("p.toml", PLATE);
    folder
}

fn vtu_array<T: bytemuck::Pod>(file: &str, name: &str) -> Vec<T> {
    let text = file.split_once(&format!("Name=\"{name}\"")).unwrap().1.split(['>', '<']).nth(1).unwrap();
    bytemuck::pod_collect_to_vec(&base64::engine::general_purpose::STANDARD.decode(text).unwrap()[8..])
}

#[test]
fn solve_writes_every_format_and_keeps_the_users_text_as_text() {
    let folder = plate();
    let report = folder.json("solve p.toml --verify --set boundary.0.dirichlet=3*x --set equation.f=0 -o u.vtu -o u.csv -o u.svg -o u.png -o u.html -o u.pvd");
    assert!(number(&report, "/verify/difference") < 1e-7);
    let vtu = folder.read("u.vtu");
    let points = vtu_array::<[f64; 3]>(&vtu, "Points");
    let u = vtu_array::<f64>(&vtu, "u");
    assert!(u.len() == 143 && points.iter().zip(&u).all(|(point, u)| (3.0 * point[0] - u).abs() < 1e-12));
    assert!(vtu_array::<[f64; 3]>(&vtu, "flux").iter().all(|flux| (flux[0] + 3.0).abs() < 1e-10));
    assert_eq!(vtu_array::<i64>(&vtu, "region").iter().sum::<i64>(), 60);
    assert!(folder.read("u.csv").starts_with("x,y,u\n0,0,0\n") && folder.read("u.csv").lines().count() == 144);
    assert_eq!(folder.read("u_steps/000000.vtu"), vtu);
    assert!(std::fs::read(folder.path().join("u.png")).unwrap().starts_with(b"\x89PNG"));
    for text in ["u.svg", "u.html"].map(|name| folder.read(name)) {
        assert!(text.contains("&lt;b&gt;Plate&lt;/b&gt; &amp;") && !text.contains("<b>") && !text.contains("<a>"));
    }
    assert!(vtu.contains("region &lt;a&gt;"));
}

#[test]
fn higher_order_cells_have_vtks_node_order() {
    let folder = Folder::new();
    folder.write(
        "p.toml",
        "[mesh]\nx = { points = [0, 3], cells = 1 }\ny = { points = [0, 3], cells = 1 }\n[equation]\ngamma = 1\nf = 1",
    );
    folder.json("solve p.toml --set discretization.basis=hermite -o u.vtu");
    let vtu = folder.read("u.vtu");
    let points = vtu_array::<[f64; 3]>(&vtu, "Points");
    let listed: Vec<String> = vtu_array::<i32>(&vtu, "connectivity")
        .iter()
        .map(|&node| format!("{:.0}{:.0}", points[node as usize][0], points[node as usize][1]))
        .collect();
    assert_eq!(
        (vtu_array::<u8>(&vtu, "types"), listed.join(" ").as_str()),
        (vec![70], "00 30 33 03 10 20 31 32 13 23 01 02 11 21 12 22")
    );
    assert!(vtu_array::<f64>(&vtu, "u").iter().all(|u| (u - 1.0).abs() < 1e-12));
}

#[test]
fn vtk_cells_are_upright_and_cover_the_mesh() {
    let folder = plate();
    folder.write("m.msh", Mesh::slabs(&[TRIANGLES, QUADS]).scrambled(2).to_msh("4.1", false));
    folder.write("m.toml", "[mesh]\nfile = 'm.msh'\nrefine = 1\n[equation]\ngamma = 1");
    for (problem, area) in [("m.toml", 1.0), ("p.toml --set mesh.split=[{x=[0.5,1]},{y=[0,0.3]}]", 2.0)] {
        folder.json(&format!("solve {problem} -o u.vtu"));
        let vtu = folder.read("u.vtu");
        let points = vtu_array::<[f64; 3]>(&vtu, "Points");
        let nodes = vtu_array::<i32>(&vtu, "connectivity");
        let ends = vtu_array::<i64>(&vtu, "offsets");
        let signed_area = |ends: &[i64]| {
            let corners: Vec<_> =
                nodes[ends[0] as usize..ends[1] as usize].iter().map(|&node| points[node as usize]).collect();
            corners
                .iter()
                .zip(corners.iter().cycle().skip(1))
                .map(|(a, b)| 0.5 * (a[0] * b[1] - a[1] * b[0]))
                .sum::<f64>()
        };
        let areas: Vec<f64> = [&[0], &ends[..]].concat().windows(2).map(signed_area).collect();
        assert!(areas.iter().all(|&area| area > 1e-4) && areas.len() == vtu_array::<i64>(&vtu, "region").len());
        assert_relative_eq!(areas.iter().sum::<f64>(), area, epsilon = 1e-12);
    }
}

#[test]
fn a_vtu_has_lagrange_wedges_and_the_region_whose_section_applies() {
    let folder = Folder::new();
    let mut mesh = Mesh::slabs(&[PRISMS_ALONG_Z]);
    mesh.elements.extend(mesh.elements.clone().into_iter().map(|(kind, _, nodes)| (kind, 7, nodes)));
    folder.write("m.msh", mesh.to_msh("2.2", false));
    folder.write("m.toml", "[mesh]\nfile = 'm.msh'\n[equation]\ngamma = 1");
    for (sections, region) in [("", 7), (" --set region.1.f=1", 1), (" --set region.7.f=1 --set region.1.f=2", 1)] {
        folder.json(&format!("solve m.toml -o u.vtu{sections}"));
        assert_eq!(vtu_array::<i64>(&folder.read("u.vtu"), "region"), [region; 8]);
        assert_eq!(vtu_array::<u8>(&folder.read("u.vtu"), "types"), [73; 8]);
    }
}

#[test]
fn one_of_a_thing_is_not_plural() {
    let out = plate().run("solve p.toml --solver cg --preconditioner ic --set mesh.y.cells=2").out;
    assert!(out.contains(" 1 iteration,"), "{out}");
}

#[test]
fn a_failed_transient_run_keeps_its_steps() {
    let folder = plate();
    let run = folder.run("solve p.toml --set time={points=[0,1],steps=10} --set equation.sigma=1 --set equation.f=sqrt(0.45-t) -o u.pvd -o probes.csv");
    assert!(run.code == 2 && run.err.contains("step 5"), "{}", run.err);
    let collection = folder.read("u.pvd");
    assert!(
        collection.matches("<DataSet").count() == 5
            && collection.ends_with("</VTKFile>\n")
            && collection.contains("u_steps/000004.vtu")
    );
    assert_eq!(vtu_array::<f64>(&folder.read("u_steps/000004.vtu"), "u").len(), 143);
    assert!(
        folder.read("probes.csv").starts_with("t,u1,grad1_x,grad1_y\n0,0,0,0\n0.1,")
            && folder.read("probes.csv").lines().count() == 6
    );
}

#[test]
fn each_kind_of_failure_has_its_exit_code_and_a_json_error() {
    let folder = plate();
    folder.write("k.csv", "0,1\n1,2\n");
    for (arguments, code, says) in [
        ("solve p.toml -o missing/u.vtu", 1, "missing/u.vtu"),
        ("solve p.toml -o u.txt", 2, "vtu, pvd"),
        ("solve p.toml --set table.k.file=k.csv -o ./k.csv", 2, "never replaced"),
        ("solve p.toml --solver direct --device gpu", 2, "CPU only"),
        ("compare p.toml --solver cg --sweep solver.method=gmres,direct", 2, "--solver sets solver.method"),
        ("compare p.toml --refine 1 --sweep mesh.refine=0,1", 2, "--refine sets"),
        ("compare p.toml --set harmonic.omega=1 --sweep harmonic.frequency=1,2", 2, "--set sets"),
        ("compare p.toml --sweep equation.f=1,2 --sweep equation.'f'=3", 2, "another --sweep"),
        ("converge p.toml --set time={points=[0,1],steps=10} --in time --levels 30", 2, "--levels 30: the last"),
        ("solve p.toml --solvr cg", 2, "--solver"),
        ("solve p.toml --solver cg --preconditioner none --max-iterations 2", 3, "at residual"),
        ("solve p.toml --solver direct --tolerance 1e-30", 3, "rounding"),
    ] {
        let run = folder.run(&format!("{arguments} --json"));
        let report: Value = serde_json::from_str(&run.out).unwrap();
        assert!(
            run.code == code && run.err.contains(says) && report["error"].as_str().unwrap().contains(says),
            "{arguments}: {}",
            run.err
        );
        assert_eq!(report["solver"]["residual"].is_f64(), code == 3);
    }
    assert_eq!(folder.read("k.csv"), "0,1\n1,2\n");
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 2);
    let no_adapter =
        folder.command("solve p.toml --device gpu").env("WGFEM_ADAPTER", "no such adapter").output().unwrap();
    assert_eq!(no_adapter.status.code(), Some(4));
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let folder = plate();
    let output = folder.command("solve p.toml").stdout(writer).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn results_do_not_depend_on_the_number_of_threads() {
    let folder = Folder::new();
    folder.json("init heat-sink");
    folder.json("init eddy-currents");
    for problem in ["heat-sink.toml", "eddy-currents.toml"] {
        let [one, five] = [1, 5].map(|threads| {
            let mut report = folder.json(&format!("solve {problem} --threads {threads} -o u.csv"));
            report["seconds"] = Value::Null;
            (report, folder.read("u.csv"))
        });
        assert!(one == five, "{problem}");
    }
}

#[test]
fn an_exported_system_solves_to_the_same_answer() {
    let folder = plate();
    let harmonic = "--set harmonic.omega=5 --set equation.sigma=2";
    let exported = folder.json(&format!("export p.toml {harmonic} -o A.mtx -o A.petsc"));
    folder.json(&format!("solve p.toml {harmonic} -o u.csv"));
    let solved = folder.json("linsolve A.mtx A_b.mtx --verify -o x.mtx");
    let amplitudes: f64 = folder
        .read("u.csv")
        .lines()
        .skip(1)
        .map(|row| row.split(',').nth(4).unwrap().parse::<f64>().unwrap().powi(2))
        .sum();
    assert_relative_eq!(number(&solved, "/norms/x"), amplitudes.sqrt(), max_relative = 1e-9);
    assert!(folder.read("x.mtx").starts_with("%%MatrixMarket matrix array complex general\n99 1\n"));
    let petsc = std::fs::read(folder.path().join("A.petsc")).unwrap();
    let entries = number(&exported, "/entries") as usize;
    assert_eq!(petsc[..16], [1_211_216, 99, 99, entries as i32].map(i32::to_be_bytes).concat());
    assert_eq!(petsc.len(), 16 + 4 * 99 + 20 * entries + 8 + 16 * 99);
}

#[test]
fn linsolve_reads_gzip_and_solves_every_column_after_one_set_up() {
    let folder = Folder::new();
    let mut packed = Vec::new();
    let matrix = b"%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 2\n1 2 1\n2 2 4\n";
    std::io::copy(&mut flate2::read::GzEncoder::new(&matrix[..], Default::default()), &mut packed).unwrap();
    folder.write("A.mtx.gz", &packed);
    folder.write("cut.mtx.gz", &packed[..packed.len() - 9]);
    folder.write("B.mtx", "%%MatrixMarket matrix array real general\n2 3\n4\n8\n0\n0\n4\n0\n");
    let report = folder.json("linsolve A.mtx.gz B.mtx --solver direct --verify -o x.mtx");
    assert_eq!([&report["columns"], &report["solver"]["setups"]], [3, 1]);
    assert_relative_eq!(number(&report, "/norms/x"), 3.0, epsilon = 1e-12);
    assert!(folder.read("x.mtx").ends_with("\n2 3\n1e0\n2e0\n0e0\n0e0\n2e0\n0e0\n"), "{}", folder.read("x.mtx"));
    assert_eq!(folder.json("compare A.mtx.gz")["runs"][0]["converged"], true);
    assert!(folder.run("compare A.mtx.gz B.mtx").err.contains("3 columns"));
    assert!(folder.run("linsolve cut.mtx.gz").err.contains("cut short"));
}

#[test]
fn compare_sweeps_and_keeps_going_after_a_failure_or_a_time_out() {
    let folder = plate();
    let report = folder
        .json("compare p.toml --sweep mesh.refine=0,1 --sweep equation.f=1,-x -o r.csv -o r.html -o r.svg -o r.json");
    let runs = report["runs"].as_array().unwrap();
    assert!(
        runs.len() >= 24
            && runs.iter().all(|run| run["converged"] == true
                && number(run, "/difference") < 1e-6
                && number(run, "/bytes") > 0.0)
    );
    assert_eq!(runs[runs.len() - 1]["sweep"], json!({ "mesh.refine": 1.0, "equation.f": "-x" }));
    assert!(folder.read("r.csv").lines().count() == runs.len() + 1 && folder.read("r.csv").contains(",'-x,"));

    let errors = |flags: &str| {
        let run = folder.run(&format!("compare p.toml --device cpu --json {flags}"));
        let report: Value = serde_json::from_str(&run.out).unwrap();
        let runs = report["runs"].as_array().unwrap().iter();
        (run.code, runs.map(|run| run["error"].as_str().unwrap_or("").to_owned()).collect::<Vec<_>>())
    };
    let (code, failed) = errors("--solver thomas,cg --preconditioner amg");
    assert!(code == 0 && failed.len() == 2 && failed[0].contains("tridiagonal") && failed[1].is_empty(), "{failed:?}");
    // A nanosecond has passed on any machine.
    let (code, late) = errors("--refine 2 --solver block-relaxation,cg --preconditioner none --timeout 1e-9");
    assert!(code == 3 && late.len() == 2 && late.iter().all(|error| error.contains("timed out")), "{late:?}");

    let report = folder.json("compare p.toml --set equation.lambda=1+50*u --sweep nonlinear.relaxation=0.5,1");
    let iterations = [0, 1, 2, 3].map(|run| number(&report, &format!("/runs/{run}/nonlinear/iterations")));
    assert!(
        report["runs"][2]["nonlinear"]["method"] == "picard"
            && iterations[3] < iterations[2]
            && iterations[3] < iterations[1],
        "{iterations:?}"
    );
}

#[test]
fn converge_estimates_the_errors_that_exact_would_give() {
    let folder = plate();
    for (basis, order) in [("lagrange", 2.0), ("hermite", 4.0)] {
        let command = format!("converge p.toml --levels 3 --set discretization.basis={basis} -o c.png -o c.html");
        let known = folder.json(&format!("{command} --manufacture --set equation.exact=sin(pi*x)*sin(pi*y)"));
        let estimated = folder.json(&format!("{command} --set equation.f=2*pi^2*sin(pi*x)*sin(pi*y)"));
        assert_eq!([&known["estimated"], &estimated["estimated"]], [false, true]);
        for report in [&known, &estimated] {
            assert_relative_eq!(number(report, "/levels/2/orders/l2"), order, epsilon = 0.1);
        }
        assert_relative_eq!(
            number(&estimated, "/levels/2/errors/l2"),
            number(&known, "/levels/2/errors/l2"),
            max_relative = 0.25
        );
    }
}

#[test]
fn mesh_devices_bench_and_completions_report() {
    let folder = plate();
    let mesh = folder.json("mesh p.toml --refine 1");
    assert_eq!([&mesh["cells"], &mesh["regions"]["<a>"], &mesh["boundaries"]["xmin"]], [480, 240, 20]);
    assert_relative_eq!(number(&mesh, "/measure"), 2.0, epsilon = 1e-12);
    assert!(folder.json("devices")["adapters"][0]["name"].is_string(), "the tests need an adapter: run scripts/test");
    let bench = folder.json("bench --nodes 2000");
    assert!([0, 1].iter().all(|device| number(&bench, &format!("/devices/{device}/kernels/spmv/share")) > 0.0));
    for run in 0..2 {
        let [on_cpu, on_gpu] = [0, 1].map(|device| &bench["devices"][device]["runs"][run]);
        assert_eq!([&on_cpu["solver"]["device"], &on_gpu["solver"]["device"]], ["cpu", "gpu"]);
        assert!(on_cpu["dofs"] == on_gpu["dofs"] && number(on_gpu, "/speed_up") > 0.0);
    }
    assert!(folder.run("completions bash").out.contains("--preconditioner"));
}

#[test]
fn names_that_would_collide_are_all_written() {
    let folder = Folder::new();
    let rod = "[mesh]\nx = { points = [0, 1], cells = 2 }\n[[boundary]]\n";
    let harmonic = "dirichlet = { sin = 3, cos = 4 }\n[harmonic]\nomega = 1\n[field.E]\nvalue = 'u'\n\
                    [field.E_peak]\nvalue = 7\n";
    folder.write("p.toml", [rod, harmonic].concat());
    folder.json("solve p.toml -o u.vtu");
    for (name, expected) in [("E_peak", 7.0), ("E_peak_2", 5.0), ("E_sin", 3.0)] {
        let values = vtu_array::<f64>(&folder.read("u.vtu"), name);
        assert!(values.len() == 3 && values.iter().all(|value| (value - expected).abs() < 1e-9), "{name}: {values:?}");
    }

    let transient = "dirichlet = 2\n[time]\npoints = [0, 1]\nsteps = 1\ninitial = 2\n[output]\nprobes = [[0]]\n\
                     [equation]\nsigma = 1\n[result.u1]\nintegral = 7\n";
    folder.write("p.toml", [rod, transient].concat());
    folder.json("solve p.toml -o u.csv");
    let history = folder.read("u.csv");
    assert!(history.starts_with("t,u1_2,grad1_x,u1\n0,2,"), "{history}");
}

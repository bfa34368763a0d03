//! Every kernel of the CPU and GPU back ends against the reference.

use super::cpu::Cpu;
use super::gpu::{Gpu, device::Context, testing};
use super::reference::Reference;
use super::scalars::{IterationState, Operation};
use super::*;
use crate::ErrorKind;
use crate::sparse::samples::{laplacian, noise, ragged, random_runs};
use crate::sparse::{C64, NumberKind, relative_difference};

const REGISTERS: usize = 64;
const FIELDS: [NumberKind; 2] = [NumberKind::Real, NumberKind::Complex];

/// Runs each operation once, and returns the vector that each made. Registers are shown by multiplying a vector.
fn exercise(
    backend: &mut dyn Backend,
    matrix: &Matrix,
    field: NumberKind,
    float: Float,
    converts: bool,
) -> Vec<Vec<f64>> {
    let n = matrix.rows();
    let [x, b, d, y, r, shown] = [1, 2, 3, 4, 5, 6].map(|seed| {
        let values: Vec<f64> = noise(n * field.width(), seed).iter().map(|value| value + 1.5).collect();
        backend.upload(&values, n, float)
    });
    let a = backend.operator(matrix, 0.5, float);
    let p = Register(3);
    let q = Register(4);
    let mut results = Vec::new();
    let mut keep = |backend: &mut dyn Backend, vector: Vector, register: Register| {
        backend.combine(shown, ZERO, &[(register, vector)]);
        results.push(backend.read(shown).unwrap());
    };
    backend.start(0.0);
    for pairing in [Pairing::Hermitian, Pairing::Bilinear] {
        backend.multiply(a, x, y, Product::Assign(Some(Dot { with: b, pairing, into: p })));
        keep(backend, y, p);
        backend.scale(d, 0.75, x, y, Some(Dot { with: x, pairing, into: p }));
        keep(backend, y, p);
        let pairs: Vec<_> = (0..37).map(|k| (Register(10 + k), [x, b, d, y][k as usize % 4])).collect();
        backend.dots(&pairs, y, pairing);
        backend.combine(r, ZERO, &pairs);
        keep(backend, r, ONE);
    }
    for product in
        [Product::Assign(None), Product::Add, Product::Residual { b }, Product::Smooth { b, diagonal: d, weight: 0.3 }]
    {
        backend.multiply(a, x, y, product);
        keep(backend, y, ONE);
    }
    backend.scale(d, 2.0, x, r, None);
    backend.dots(&[(p, x), (q, b)], d, Pairing::Bilinear);
    for operation in [
        Operation::Add,
        Operation::Root,
        Operation::Multiply,
        Operation::Subtract,
        Operation::ConjugateTimes,
        Operation::Divide,
    ] {
        backend.scalar(operation.of(Register(5), p, if operation == Operation::Subtract { ONE } else { q }));
        keep(backend, x, Register(5));
    }
    backend.advance(Advance { length: Register(5), direction: b, image: d, x: y, r, norm: q });
    keep(backend, y, ONE);
    keep(backend, r, q);
    backend.dots(&[(q, b)], d, Pairing::Hermitian);
    backend.scalar(Operation::Divide.of(Register(5), p, q));
    backend.advance(Advance { length: Register(5), direction: b, image: d, x: y, r, norm: q });
    keep(backend, r, Register(5));
    // A scaling of the new residual joins the advance on a GPU, and a dot product joins the product before it.
    let z = backend.upload(&noise(n * field.width(), 7), n, float);
    for (image, dot) in [(z, Some(Dot { with: r, pairing: Pairing::Bilinear, into: p })), (x, None)] {
        backend.advance(Advance { length: ONE, direction: b, image, x: y, r, norm: q });
        backend.scale(d, 0.5, r, z, dot);
        keep(backend, z, p);
        keep(backend, y, q);
    }
    backend.multiply(a, x, z, Product::Smooth { b, diagonal: d, weight: 0.3 });
    backend.dots(&[(p, b)], z, Pairing::Hermitian);
    keep(backend, z, p);
    backend.set_register(p, -0.375);
    backend.scalar(Operation::Exceeds.of(q, ONE, p));
    backend.scalar(Operation::Add.of(p, p, q));
    keep(backend, x, p);
    let with_dot = |into: Register| Product::Assign(Some(Dot { with: b, pairing: Pairing::Hermitian, into }));
    let smooth = Product::Smooth { b, diagonal: d, weight: 0.3 };
    for [first, second] in [[with_dot(p), with_dot(q)], [Product::Add; 2], [smooth; 2]] {
        backend.multiply_many(a, &[(x, y, first), (d, z, second)]);
        keep(backend, y, p);
        keep(backend, z, q);
    }
    backend.combine(y, Register(5), &[(ONE, x)]);
    backend.combine(y, Register(5), &[]);
    keep(backend, y, ONE);
    if converts {
        let narrow = backend.vector(n, Float::F32);
        let exact: Vec<f64> = (0..n * field.width()).map(|i| i as f64 / 4.0).collect();
        backend.write(x, &exact);
        backend.convert(x, narrow);
        backend.convert(narrow, y);
        keep(backend, y, ONE);
    }
    results
}

fn agrees_with_reference(matrix: &Matrix, field: NumberKind, float: Float, backend: &mut dyn Backend) {
    let converts = float == Float::F64;
    let expected = exercise(&mut Reference::new(field, REGISTERS), matrix, field, float, converts);
    for (index, (got, expected)) in exercise(backend, matrix, field, float, converts).iter().zip(&expected).enumerate()
    {
        let difference = relative_difference(got, expected);
        let size = matrix.rows();
        assert!(
            difference < if converts { 1e-11 } else { 1e-3 },
            "result {index}, {size} rows, {field:?} {float:?}: {difference}"
        );
    }
}

/// Sizes around one workgroup and one chunk; matrices with empty, long and repeating rows, real ones on complex vectors.
fn matrices(field: NumberKind) -> Vec<Matrix> {
    let stencil = laplacian(67, 23, C64::new(0.25, field.width() as f64 - 1.0), 0.1);
    assert!(stencil.is_stencil());
    let vary = |(row, column, value): (u32, u32, C64)| (row, column, value * f64::from(1 + row % 5 * (row / 20 % 2)));
    let graded = Matrix::from_triplets(stencil.rows(), stencil.triplets().map(vary).collect(), field);
    assert!(graded.is_from_grid() && !graded.is_stencil());
    let mut matrices = vec![
        stencil,
        graded.map(NumberKind::Real, |value| value),
        graded,
        laplacian(13, 41, C64::ONE, 0.0),
        ragged(300, NumberKind::Real),
    ];
    matrices.extend([1, 255, 257, 2311].map(|size| ragged(size, field)));
    matrices
}

fn gpu(context: &std::sync::Arc<Context>, field: NumberKind, float: Float, rows: usize) -> Gpu {
    Gpu::new(context.clone(), field, float, REGISTERS, rows).unwrap()
}

#[test]
fn cpu_kernels_match_the_reference() {
    for (field, float) in FIELDS.into_iter().flat_map(|field| [(field, Float::F32), (field, Float::F64)]) {
        for matrix in matrices(field) {
            agrees_with_reference(&matrix, field, float, &mut Cpu::new(field, REGISTERS));
        }
    }
}

/// `A x`, then that added to itself.
fn product_twice(backend: &mut dyn Backend, matrix: &Matrix, field: NumberKind, float: Float) -> Vec<f64> {
    let x = backend.upload(&noise(matrix.columns * field.width(), 1), matrix.columns, float);
    let y = backend.upload(&noise(matrix.rows() * field.width(), 2), matrix.rows(), float);
    let a = backend.operator(matrix, 1.0, float);
    backend.start(0.0);
    backend.multiply(a, x, y, Product::Assign(None));
    backend.multiply(a, x, y, Product::Add);
    backend.read(y).unwrap()
}

#[test]
fn random_matrices_multiply_rightly_in_every_stored_form() {
    let context = Context::shared().unwrap();
    let mut in_runs = 0;
    for seed in 0..300 {
        let (entries, field) = [
            (NumberKind::Real, NumberKind::Real),
            (NumberKind::Real, NumberKind::Complex),
            (NumberKind::Complex, NumberKind::Complex),
        ][seed as usize % 3];
        let matrix = random_runs(seed, entries);
        in_runs += usize::from(matrix.is_from_grid());
        let expected = product_twice(&mut Reference::new(field, REGISTERS), &matrix, field, Float::F64);
        let check = |backend: &mut dyn Backend, float: Float, allowed: f64| {
            let difference = relative_difference(&product_twice(backend, &matrix, field, float), &expected);
            assert!(difference < allowed, "seed {seed}, {float:?}: {difference}");
        };
        check(&mut Cpu::new(field, REGISTERS), Float::F64, 1e-13);
        check(&mut Cpu::new(field, REGISTERS), Float::F32, 1e-4);
        if seed < 60 {
            check(&mut gpu(&context, field, Float::F32, matrix.rows()), Float::F32, 1e-4);
        }
    }
    assert!((60..240).contains(&in_runs), "{in_runs}");
}

#[test]
fn long_rows_multiply_alike_before_and_after_they_are_packed() {
    let entries =
        (0..700u32).flat_map(|row| (0..20 + row % 13).map(move |k| (row, (row * row + 23 * k) % 700, row + k)));
    let matrix = Matrix::from_triplets(
        700,
        entries.map(|(i, j, k)| (i, j, f64::from(k).sin().into())).collect(),
        NumberKind::Real,
    );
    let mut cpu = Cpu::new(NumberKind::Real, REGISTERS);
    let values = noise(700, 1);
    let a = cpu.operator(&matrix, 1.0, Float::F64);
    let x = cpu.upload(&values, 700, Float::F64);
    let y = cpu.vector(700, Float::F64);
    let unpacked_bytes = cpu.bytes();
    for _ in 0..40 {
        cpu.multiply(a, x, y, Product::Assign(None));
        assert!(relative_difference(&cpu.read(y).unwrap(), &matrix.multiply(&values)) < 1e-14);
    }
    assert!(cpu.bytes() > unpacked_bytes + 8 * matrix.nonzeros());
}

#[test]
fn columns_too_far_apart_for_short_indices_multiply_rightly() {
    let matrix = ragged(70_001, NumberKind::Real);
    let expected =
        product_twice(&mut Reference::new(NumberKind::Real, REGISTERS), &matrix, NumberKind::Real, Float::F64);
    let got = product_twice(&mut Cpu::new(NumberKind::Real, REGISTERS), &matrix, NumberKind::Real, Float::F64);
    assert!(relative_difference(&got, &expected) < 1e-13);
}

#[test]
fn a_rectangular_matrix_keeps_its_small_entries() {
    let portrait = crate::ragged::Ragged::uniform((0..40).flat_map(|row| [row, row + 1]).collect(), 2);
    let matrix = Matrix::new(portrait, [1.0, 1e-20].repeat(40), 41, NumberKind::Real);
    let mut backend = Cpu::new(NumberKind::Real, REGISTERS);
    let last: Vec<f64> = (0..41).map(|column| f64::from(column == 40)).collect();
    let x = backend.upload(&last, 41, Float::F64);
    let y = backend.vector(40, Float::F64);
    let a = backend.operator(&matrix, 1.0, Float::F64);
    backend.multiply(a, x, y, Product::Assign(None));
    assert_eq!(backend.read(y).unwrap()[39], 1e-20);
}

#[test]
fn gpu_kernels_match_the_reference_in_the_best_precision() {
    let context = Context::shared().unwrap();
    let float = if context.info.f64 { Float::F64 } else { Float::F32 };
    for field in FIELDS {
        for matrix in matrices(field) {
            agrees_with_reference(&matrix, field, float, &mut gpu(&context, field, float, matrix.rows()));
        }
    }
}

#[test]
fn gpu_kernels_match_the_reference_with_default_limits_and_no_features() {
    let context = testing::baseline(None);
    for field in FIELDS {
        for matrix in matrices(field) {
            agrees_with_reference(&matrix, field, Float::F32, &mut gpu(&context, field, Float::F32, matrix.rows()));
        }
    }
    assert_eq!(Gpu::new(context, NumberKind::Real, Float::F64, REGISTERS, 1).err().unwrap().kind(), ErrorKind::Gpu);
}

#[test]
fn a_matrix_larger_than_one_binding_is_cut_into_chunks() {
    let matrix = laplacian(101, 53, C64::ONE, 0.2);
    assert!(4 * matrix.nonzeros() > 3 * 32_768);
    let mut backend = gpu(&testing::baseline(Some(32_768)), NumberKind::Real, Float::F32, matrix.rows());
    agrees_with_reference(&matrix, NumberKind::Real, Float::F32, &mut backend);
}

#[test]
fn a_row_longer_than_a_drivers_loop_limit_is_summed_whole() {
    let matrix = ragged(70_001, NumberKind::Real);
    agrees_with_reference(
        &matrix,
        NumberKind::Real,
        Float::F32,
        &mut gpu(&Context::shared().unwrap(), NumberKind::Real, Float::F32, 70_001),
    );
}

#[test]
fn a_check_stops_on_convergence_and_on_a_zero_divisor() {
    let backends: [Box<dyn Backend>; 2] = [
        Box::new(Cpu::new(NumberKind::Real, REGISTERS)),
        Box::new(gpu(&Context::shared().unwrap(), NumberKind::Real, Float::F32, 1)),
    ];
    for mut backend in backends {
        for (target, divisor, state) in [
            (0.5, ONE, IterationState::Running),
            (1.0, ZERO, IterationState::Converged),
            (0.5, ZERO, IterationState::BrokeDown),
        ] {
            backend.start(target);
            backend.scalar(Operation::Divide.of(Register(3), ONE, divisor));
            backend.scalar(Operation::Check.of(ZERO, ONE, ZERO));
            let status = backend.status().unwrap();
            assert_eq!((status.state, status.norms), (state, vec![1.0]));
        }
    }
}

#[test]
fn a_lost_device_and_a_failed_allocation_are_errors() {
    let context = testing::baseline(Some(32_768));
    let mut backend = gpu(&context, NumberKind::Real, Float::F32, 1);
    let vector = backend.upload(&vec![1.0; 10_000], 10_000, Float::F32);
    backend.combine(vector, ONE, &[]);
    assert!(backend.read(vector).unwrap_err().to_string().contains("that it can bind"));

    let context = testing::baseline(None);
    let mut backend = gpu(&context, NumberKind::Real, Float::F32, 1);
    let vector = backend.upload(&[1.0], 1, Float::F32);
    testing::lose(&context);
    backend.combine(vector, ONE, &[]);
    assert_eq!(backend.read(vector).unwrap_err().kind(), ErrorKind::Gpu);
}

#[test]
fn work_that_is_reported_as_done_and_never_ran_is_an_error() {
    let mut backend = gpu(&testing::baseline(None), NumberKind::Real, Float::F32, 1);
    let vector = backend.upload(&[1.0], 1, Float::F32);
    backend.combine(vector, ZERO, &[]);
    testing::drop_queued_work(&mut backend);
    assert!(backend.read(vector).unwrap_err().to_string().contains("never ran"));
}

#[test]
fn a_gpu_is_sent_each_portrait_and_each_list_of_values_once() {
    let stencil = laplacian(150, 150, C64::ONE, 0.0);
    let size = stencil.rows() as u32;
    // One row in four is five times as long as the others.
    let entries_of = |row: u32| {
        (0..if row.is_multiple_of(4) { 40 } else { 8 }).map(move |k| (row, (row * 7 + k * k) % size, C64::ONE))
    };
    let uneven = Matrix::from_triplets(stencil.rows(), (0..size).flat_map(entries_of).collect(), NumberKind::Real);
    let mut backend = gpu(&Context::shared().unwrap(), NumberKind::Real, Float::F32, stencil.rows());
    let mut sent = 0;
    let mut newly_sent = |backend: &Gpu| {
        let now = backend.gpu_usage().unwrap().bytes_uploaded;
        (now - std::mem::replace(&mut sent, now)) as f64
    };
    backend.operator(&stencil, 1.0, Float::F32);
    assert!(newly_sent(&backend) < 4.1 * f64::from(size));
    let values = 4.0 * uneven.nonzeros() as f64;
    let [kept, replaced] = [(); 2].map(|()| backend.operator(&uneven, 1.0, Float::F32));
    assert!(newly_sent(&backend) < 2.2 * values);
    let mut buffers = Vec::new();
    for factor in [2.0, 3.0] {
        assert!(backend.replace_values(
            replaced,
            &uneven.map(NumberKind::Real, |value| value * factor),
            1.0,
            Float::F32
        ));
        assert!(newly_sent(&backend) < 1.05 * values);
        buffers.push(backend.gpu_usage().unwrap().buffers);
    }
    assert_eq!(buffers[0], buffers[1]);
    let [x, y] = [(); 2].map(|()| backend.upload(&vec![1.0; size as usize], size as usize, Float::F32));
    for (matrix, expected) in [(kept, [40.0, 8.0]), (replaced, [120.0, 24.0])] {
        backend.multiply(matrix, x, y, Product::Assign(None));
        assert_eq!(backend.read(y).unwrap()[..2], expected);
    }
}

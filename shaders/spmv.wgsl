// Sparse products on sliced ELL. One invocation takes one row, and the 32 rows of a slice lie interleaved, so that
// neighbouring invocations read neighbouring entries.

const SLICE: u32 = 32u;

@group(0) @binding(4) var<storage, read_write> y: array<Number>;
@group(0) @binding(5) var<storage, read> x: array<Number>;
// The start of each slice, then from `arguments.stride` on the column of each entry.
@group(0) @binding(6) var<storage, read> indices: array<u32>;
@group(0) @binding(7) var<storage, read> entries: array<Entry>;
// The products of rows too long for one invocation, made beforehand. Read if `arguments.terms` is 1.
@group(0) @binding(8) var<storage, read> long_rows: array<Number>;
@group(0) @binding(9) var<storage, read> b: array<Number>;
@group(0) @binding(10) var<storage, read> diagonal: array<Number>;

fn row_product(local: u32) -> Number {
    var sum = Number();
    if arguments.terms != 0u {
        sum = long_rows[arguments.first + local];
    }
    let slice = local / SLICE;
    let end = indices[slice + 1u];
    for (var entry = indices[slice] + local % SLICE; entry < end; entry += SLICE) {
        sum += entry_times(entries[entry], x[indices[arguments.stride + entry]]);
    }
    return sum;
}

@compute @workgroup_size(GROUP)
fn multiply(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x < active_count() {
        y[arguments.first + id.x] = row_product(id.x);
    }
}

@compute @workgroup_size(GROUP)
fn multiply_dot(@builtin(global_invocation_id) id: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let row = arguments.first + id.x;
    var share = Number();
    if id.x < active_count() {
        let product = row_product(id.x);
        y[row] = product;
        share = paired(b[row], product);
    }
    leave_partial(lane, row / GROUP, share);
}

@compute @workgroup_size(GROUP)
fn multiply_add(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x < active_count() {
        y[arguments.first + id.x] += row_product(id.x);
    }
}

@compute @workgroup_size(GROUP)
fn residual(@builtin(global_invocation_id) id: vec3<u32>) {
    let row = arguments.first + id.x;
    if id.x < active_count() {
        y[row] = b[row] - row_product(id.x);
    }
}

@compute @workgroup_size(GROUP)
fn smoothen(@builtin(global_invocation_id) id: vec3<u32>) {
    let row = arguments.first + id.x;
    if id.x < active_count() {
        y[row] = x[row] + Real(arguments.weight) * times(diagonal[row], b[row] - row_product(id.x));
    }
}

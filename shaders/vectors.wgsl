// Fused vector updates and the first stage of dot products. A workgroup takes SPAN consecutive entries.

const SPAN: u32 = 4u * GROUP;

@group(0) @binding(4) var<storage, read_write> y: array<Number>;
@group(0) @binding(5) var<storage, read> x0: array<Number>;
@group(0) @binding(6) var<storage, read> x1: array<Number>;
@group(0) @binding(7) var<storage, read> x2: array<Number>;
@group(0) @binding(8) var<storage, read> x3: array<Number>;
// The second vector of dot products, which may also be one of x0 to x3.
@group(0) @binding(9) var<storage, read> second: array<Number>;
@group(0) @binding(10) var<storage, read_write> r: array<Number>;

fn span_end(group: u32) -> u32 {
    return min((group + 1u) * SPAN, active_count());
}

fn term(index: u32, i: u32) -> Number {
    switch index {
        case 0u: { return x0[i]; }
        case 1u: { return x1[i]; }
        case 2u: { return x2[i]; }
        default: { return x3[i]; }
    }
}

// y = keep * y + the sum of factor * x. Register 0 is zero, and then y is not read.
@compute @workgroup_size(GROUP)
fn combine(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let end = span_end(group.x);
    for (var i = group.x * SPAN + lane; i < end; i += GROUP) {
        var sum = Number();
        if arguments.keep != 0u {
            sum = times(registers[arguments.keep], y[i]);
        }
        for (var index = 0u; index < arguments.terms; index++) {
            sum += times(registers[arguments.factors[index]], term(index, i));
        }
        y[i] = sum;
    }
}

@compute @workgroup_size(GROUP)
fn dots(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let end = span_end(group.x);
    for (var index = 0u; index < arguments.terms; index++) {
        var share = Number();
        for (var i = group.x * SPAN + lane; i < end; i += GROUP) {
            share += paired(term(index, i), second[i]);
        }
        leave_partial(lane, index * arguments.stride + group.x, share);
    }
}

fn scaled(i: u32) -> Number {
    let value = Real(arguments.weight) * times(x0[i], x1[i]);
    y[i] = value;
    return value;
}

// y = weight * x0 * x1
@compute @workgroup_size(GROUP)
fn scale(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let end = span_end(group.x);
    for (var i = group.x * SPAN + lane; i < end; i += GROUP) {
        _ = scaled(i);
    }
}

// The same, and (x2, y).
@compute @workgroup_size(GROUP)
fn scale_dot(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let end = span_end(group.x);
    var share = Number();
    for (var i = group.x * SPAN + lane; i < end; i += GROUP) {
        share += paired(x2[i], scaled(i));
    }
    leave_partial(lane, group.x, share);
}

// y += factor * x0, r -= factor * x1, and (r, r).
@compute @workgroup_size(GROUP)
fn advance(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let end = span_end(group.x);
    let factor = registers[arguments.factors.x];
    var share = Number();
    for (var i = group.x * SPAN + lane; i < end; i += GROUP) {
        y[i] += times(factor, x0[i]);
        let left = r[i] - times(factor, x1[i]);
        r[i] = left;
        share += times(conjugate(left), left);
    }
    leave_partial(lane, group.x, share);
}

// The plainest copy, which `wgfem bench` takes as the device's bandwidth.
@compute @workgroup_size(GROUP)
fn stream(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let end = span_end(group.x);
    for (var i = group.x * SPAN + lane; i < end; i += GROUP) {
        y[i] = x0[i];
    }
}

const GROUP: u32 = 256u;
const HISTORY: u32 = 32u;
const RUNNING: u32 = 0u;

// Once `state` leaves RUNNING, kernels that are already queued do nothing.
struct Control {
    state: u32,
    iterations: u32,
    divided_by_zero: u32,
    goal: f32,
    norms: array<f32, HISTORY>,
}

// One dispatch's arguments. Each kernel uses those that it needs.
struct Arguments {
    // Entries, rows or instructions to work on.
    count: u32,
    // The row at which a chunk of a matrix begins.
    first: u32,
    // Vectors in use among x0 to x3, or sums to finish.
    terms: u32,
    conjugated: u32,
    weight: f32,
    keep: u32,
    // Where partial sums begin, and the room for those of one dot product.
    partial: u32,
    stride: u32,
    factors: vec4<u32>,
}

@group(0) @binding(0) var<uniform> arguments: Arguments;
@group(0) @binding(1) var<storage, read_write> control: Control;
@group(0) @binding(2) var<storage, read_write> registers: array<Number>;
@group(0) @binding(3) var<storage, read_write> partials: array<Number>;

var<workgroup> shares: array<Number, GROUP>;

fn active_count() -> u32 {
    return select(0u, arguments.count, control.state == RUNNING);
}

fn paired(a: Number, b: Number) -> Number {
    return times(select(a, conjugate(a), arguments.conjugated != 0u), b);
}

// The sum of a value over the workgroup, valid in lane 0. Every lane must call it: it holds barriers.
fn group_sum(lane: u32, value: Number) -> Number {
    shares[lane] = value;
    workgroupBarrier();
    var sum = value;
    if lane < 16u {
        for (var other = lane + 16u; other < GROUP; other += 16u) {
            sum += shares[other];
        }
        shares[lane] = sum;
    }
    workgroupBarrier();
    if lane == 0u {
        for (var other = 1u; other < 16u; other++) {
            sum += shares[other];
        }
    }
    workgroupBarrier();
    return sum;
}

// Workgroups have no order, so each leaves its share and the scalar kernel adds them up.
fn leave_partial(lane: u32, slot: u32, value: Number) {
    let sum = group_sum(lane, value);
    if lane == 0u {
        partials[arguments.partial + slot] = sum;
    }
}

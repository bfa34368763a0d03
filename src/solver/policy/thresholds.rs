//! Every number that the policy decides by. `docs/solvers.md` states the rules that they give.

// Iterations for each attempt.

/// A preconditioner that `auto` chose gets this many iterations before the next attempt.
pub const TRIAL_ITERATIONS: usize = 300;
/// An attempt may take half of the iterations that the user allows, and at least this many.
pub const LEAST_ATTEMPT_ITERATIONS: usize = 1_000;

// When a direct method comes first, or early.

/// Up to this many unknowns, one factorisation costs no more than iterating. The first is also for a bare matrix.
pub const DIRECT_ROWS_2D: usize = 20_000;
pub const DIRECT_ROWS_3D: usize = 1_500;
/// These limits hold if `MANY_SOLVES` right-hand sides share the factors, or `MANY_MATRICES` share the analysis.
pub const SHARED_DIRECT_ROWS_2D: usize = 60_000;
pub const SHARED_DIRECT_ROWS_3D: usize = 8_000;
pub const MANY_SOLVES: usize = 10;
pub const MANY_MATRICES: usize = 100;
/// After multigrid has failed, factorising is quicker than the remaining attempts up to this many unknowns.
pub const EARLY_FALLBACK_ROWS: usize = 200_000;
/// A bare matrix that is not symmetric may not suit multigrid at all, so it tries ILU first below this many unknowns.
pub const ILU_FIRST_ROWS: usize = 100_000;
/// If the factors take no more memory than this many vectors, a solve costs less than a good first guess does.
pub const SMALL_FACTOR_VECTORS: usize = 100;

// When Jacobi is tried before multigrid.

/// This many Jacobi iterations cost as much as multigrid with its set-up. They are cheaper on an even grid.
pub const JACOBI_BREAK_EVEN: f64 = 60.0;
pub const STENCIL_JACOBI_BREAK_EVEN: f64 = 220.0;
/// Jacobi takes about this many iterations for each node across a grid, and across any other mesh.
pub const GRID_ITERATIONS_PER_NODE: f64 = 1.5;
pub const MESH_ITERATIONS_PER_NODE: f64 = 5.0;
/// Its iterations grow with this power of the contrast on the diagonal.
pub const CONTRAST_POWER: f64 = 0.25;
/// It takes this many iterations, divided by the root of the mass term's share of the diagonal, if that is fewer.
pub const MASS_ITERATIONS: f64 = 12.0;
/// The forecast looks at about this many rows.
pub const SAMPLED_ROWS: usize = 997;

// When a time loop moves from iterations to factors. The unit of cost is the time that a product takes for one entry.

/// An iteration costs this much for each entry of the matrix.
pub const MULTIGRID_ITERATION_COST: f64 = 11.0;
pub const PLAIN_ITERATION_COST: f64 = 2.5;
/// A substitution costs this much for each entry of the factor.
pub const SUBSTITUTION_COST: f64 = 3.0;
/// A factorisation costs this much for each multiplication, each entry of the factor, and each entry of the matrix.
pub const MULTIPLICATION_COST: f64 = 0.25;
pub const FILL_COST: f64 = 20.0;
pub const ORDERING_COST: f64 = 800.0;
/// Factors with more entries than this are never made just to save time.
pub const MOST_FACTOR_ENTRIES: f64 = 2e8;
/// The last solve has this weight in the running averages.
pub const LAST_SOLVE_WEIGHT: f64 = 0.125;

// How long a set-up serves later matrices.

/// A set-up is not tried on a matrix in which a row's size has changed by more than this factor.
pub const LARGEST_ROW_CHANGE: f64 = 3.0;
/// An old set-up may take this many times the iterations of a new one before a solve gives it up.
pub const OLD_SETUP_SLOWDOWN: f64 = 2.0;
/// A solve that gains fewer digits than this says little about the iterations that one digit takes.
pub const LEAST_MEASURED_DIGITS: f64 = 0.5;

// Several right-hand sides.

/// They share at most this many corrections. What is left is for each one's own solve.
pub const MOST_SHARED_CORRECTIONS: usize = 4;

// When `auto` moves to a GPU.

/// A job of this many matrix entries, or as much work in many solves, opens the GPU before it needs one.
pub const GPU_WARMUP_ENTRIES: f64 = 2e7;
/// Each later solve of a job costs about this share of the first.
pub const LATER_SOLVE_SHARE: f64 = 0.1;
/// No driver is started with less CPU time than this to save.
pub const LEAST_SECONDS_LEFT: f64 = 1.0;
/// The rest of the job must take this many times as long as a set-up, which bounds the cost of a trial that fails.
pub const LEAST_SETUPS_LEFT: f64 = 10.0;
/// Packing and uploading a matrix take about as long as this many iterations.
pub const UPLOAD_ITERATIONS: f64 = 5.0;
/// This many iterations are timed on each device.
pub const TIMED_ITERATIONS: usize = 8;
/// An iteration must be this much faster on the GPU, which needs more of them in mixed precision.
pub const LEAST_SPEED_UP: f64 = 1.5;
/// A solve is forecast to take at most this many times the iterations that it has taken so far.
pub const LONGEST_FORECAST: f64 = 10.0;

//! Values that are made when they are first needed.

/// A cell's value, which is made outside its lock. A thread that holds a lock while it waits for parallel work may take up
/// a task that wants the same lock, and then waits for ever.
pub fn cached<T>(cell: &std::sync::OnceLock<T>, make: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| {
        let made = make();
        cell.get_or_init(|| made)
    })
}

alias Entry = Number;

fn entry_times(a: Entry, x: Number) -> Number { return times(a, x); }

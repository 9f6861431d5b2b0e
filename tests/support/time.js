/** Until it is disposed, a timer of one of these lengths fires after `afterMs`. Any other is left alone. */
export function hurry(lengths, afterMs = 50) {
  const { setTimeout, setInterval } = globalThis;
  const shortened = (set) => (work, ms, ...rest) =>
    set(work, lengths.includes(ms) ? afterMs : ms, ...rest);
  Object.assign(globalThis, {
    setTimeout: shortened(setTimeout),
    setInterval: shortened(setInterval),
  });
  return { [Symbol.dispose]: () => Object.assign(globalThis, { setTimeout, setInterval }) };
}

/** Until it is disposed, this process's clock is ahead by `ms`, which may be changed. */
export function skipAhead(ms) {
  const { now } = Date;
  const clock = { ms, [Symbol.dispose]: () => Date.now = now };
  Date.now = () => now() + clock.ms;
  return clock;
}

/** Until it is disposed, this process's clock gains `ms` every few milliseconds. */
export function race(ms) {
  const clock = skipAhead(0);
  const timer = setInterval(() => clock.ms += ms, 10);
  const stop = clock[Symbol.dispose];
  return Object.assign(clock, { [Symbol.dispose]: () => (clearInterval(timer), stop()) });
}

// The methods that depend on a locale. The default is en-US, in UTC.
(({ pure }) => {
  const ORDER = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$0123456789abcdefghijklmnopqrstuvwxyz";
  const RANK = Object.fromEntries([...ORDER].map((letter, rank) => [letter, rank]));
  const PLAIN = /^[ -~]*$/;

  /** A sort calls this too often to ask the host each time. Letters decide, and then their case. */
  function comparePlain(a, b) {
    const [x, y] = [a.toLowerCase(), b.toLowerCase()];
    if (x === y) return a === b ? 0 : (a < b) * 2 - 1;
    let at = 0;
    while (x[at] === y[at]) at++;
    return Math.sign((RANK[x[at]] ?? -1) - (RANK[y[at]] ?? -1));
  }

  return {
    localise(type, value, method, args) {
      if (method === "localeCompare") {
        args[0] = `${args[0]}`;
        const isPlain = args.length === 1 && PLAIN.test(value) && PLAIN.test(args[0]);
        if (isPlain) return comparePlain(value, args[0]);
      }
      return pure("localise", type, Object.is(value, -0) ? "-0" : `${value}`, method, args);
    },
  };
});

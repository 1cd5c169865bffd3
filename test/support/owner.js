// Whatever starts something takes an owner first: a test's context, or anything else with an `after(fn)` method.

const stacks = new WeakMap();

/** Runs `cleanup` when `owner` ends. The last one added runs first, and all run even if one throws. */
export function defer(owner, cleanup) {
  if (!stacks.has(owner)) {
    stacks.set(owner, []);
    owner.after(() => unwind(stacks.get(owner)));
  }
  stacks.get(owner).push(cleanup);
}

async function unwind(cleanups) {
  const errors = [];
  while (cleanups.length > 0) {
    try {
      await cleanups.pop()();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}

/** Calls `work` with an owner that ends when `work` does. For programs that are not tests. */
export async function withOwner(work) {
  const cleanups = [];
  try {
    return await work({ after: (cleanup) => cleanups.push(cleanup) });
  } finally {
    await unwind(cleanups);
  }
}

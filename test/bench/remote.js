// Calls to a script in another process, which may be on another host of the lab.

/** In the script: offers `functions`, and ends with its parent. */
export function answerCalls(functions) {
  process.on("disconnect", () => process.exit());
  process.on("message", async ({ name, args }) => {
    try {
      process.send({ result: await functions[name](...args) });
    } catch (error) {
      process.send({ error: error.message });
    }
  });
  console.log("ready");
}

/** Starts `script`. The result is a `Program` with `call(name, ...args)`, for one call at a time. */
export async function startRemote(owner, host, script, prefix = []) {
  const program = host.start(owner, [...prefix, process.execPath, script], {
    stdio: ["ignore", "pipe", "pipe", "ipc"],
  });
  await program.waitForLog("ready");
  const call = (name, ...args) =>
    new Promise((resolve, reject) => {
      program.exited.then(() => reject(new Error(String(program))));
      program.child.once("message", ({ result, error }) => (error ? reject(new Error(error)) : resolve(result)));
      program.child.send({ name, args }, () => {});
    });
  return Object.assign(program, { call });
}

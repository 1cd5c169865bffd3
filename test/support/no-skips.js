/** A reporter for CI, where a test that did not run has failed. */
export default async function* noSkips(events) {
  for await (const { type, data } of events) {
    const reason = type === "test:pass" || type === "test:fail" ? (data.skip ?? data.todo) : undefined;
    if (reason === undefined || reason === false) continue;
    process.exitCode = 1;
    yield `CI allows no skipped test: ${data.name} (${reason})\n`;
  }
}

// Loaded into the gateway: on SIGUSR2 it collects its garbage, and prints what is left.
process.on("SIGUSR2", () => {
  globalThis.gc();
  // Buffers and sockets are freed only after the collection that found them dead.
  setTimeout(() => {
    globalThis.gc();
    console.log(`weighs ${JSON.stringify(process.memoryUsage())}`);
  }, 200);
});

// `npm start`: the demo, or with arguments the command itself.
if (process.argv.length === 2) process.argv.push("demo");
await import("../bin/turnout.js");

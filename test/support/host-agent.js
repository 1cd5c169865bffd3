// Holds a network namespace for host.js. A socket stays in the namespace where it was opened, whoever then holds it.
import dgram from "node:dgram";
import net from "node:net";

process.on("disconnect", () => process.exit());
process.on("message", ({ id, connect, first, listen, bind }) => {
  const fail = (error) => process.send({ id, error: error.message, code: error.code });
  if (connect) {
    // Paused, so that nothing is read here from a server that speaks first.
    const socket = net.connect(connect).pause();
    socket.on("error", fail).on("connect", () => {
      const handOver = (error) => error || process.send({ id }, socket);
      if (Buffer.from(first).length > 0) socket.write(Buffer.from(first), handOver);
      else handOver();
    });
  } else if (bind) {
    const socket = dgram.createSocket(bind.type).on("error", fail);
    socket.bind(bind, () => process.send({ id }, socket, () => socket.close(() => process.send({ id }))));
  } else {
    const server = net.createServer().on("error", fail);
    server.listen(listen, () => process.send({ id }, server, () => server.close(() => process.send({ id }))));
  }
});
console.log("ready");

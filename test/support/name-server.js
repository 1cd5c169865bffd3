// A name server as a program, so that it can run on any lab host: ADDRESS ZONE, where ZONE maps names to addresses in
// JSON. It prints each question. An answer of more than 512 bytes is given only by TCP.
import dgram from "node:dgram";
import { once } from "node:events";
import net from "node:net";
import packet from "dns-packet";

const NO_SUCH_NAME = 3;
const [host, zoneText] = process.argv.slice(2);
const zone = JSON.parse(zoneText);

function answer({ id, questions }, how, from) {
  const [{ name, type }] = questions;
  console.log(`asked ${name} ${type} by ${how} from ${from}`);
  const addresses = (zone[name] ?? []).filter((data) => data.includes(":") === (type === "AAAA"));
  const answers = addresses.map((data) => ({ name, type, ttl: 60, data }));
  return { id, type: "response", flags: zone[name] ? 0 : NO_SUCH_NAME, questions, answers };
}

const udp = dgram.createSocket(host.includes(":") ? "udp6" : "udp4").bind(53, host);
udp.on("message", (bytes, { address, port }) => {
  const whole = answer(packet.decode(bytes), "udp", address);
  const sent = packet.encodingLength(whole) > 512 ? { ...whole, flags: packet.TRUNCATED_RESPONSE, answers: [] } : whole;
  udp.send(packet.encode(sent), port, address);
});
const tcp = net.createServer((socket) => {
  socket.on("error", () => {});
  socket.once("data", (bytes) => {
    socket.end(packet.streamEncode(answer(packet.streamDecode(bytes), "tcp", socket.remoteAddress)));
  });
});
await Promise.all([once(udp, "listening"), once(tcp.listen(53, host), "listening")]);
console.log("ready");

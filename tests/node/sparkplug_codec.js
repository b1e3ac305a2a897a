// Eclipse Tahu's Sparkplug codec as a filter: a line of JSON in, a line of JSON out.
// {"decode": hex} gives a payload, and {"encode": payload} gives hex.
const readline = require("readline");
const codec = require("sparkplug-payload").get("spBv1.0");

// The codec means to sign an Int64, but tests for the Long class of another copy of that package.
const withPlainNumbers = (_key, value) => (value && value.toSigned ? value.toSigned().toNumber() : value);

readline.createInterface({ input: process.stdin }).on("line", (line) => {
  const { decode, encode } = JSON.parse(line);
  const answer = encode
    ? Buffer.from(codec.encodePayload(encode)).toString("hex")
    : codec.decodePayload(Buffer.from(decode, "hex"));
  console.log(JSON.stringify(answer, withPlainNumbers));
});

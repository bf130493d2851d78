// Several files go to the service as one archive, which it joins by date.

const CRC = Uint32Array.from({ length: 256 }, (_, byte) => {
  for (let bit = 0; bit < 8; bit++) byte = (byte >>> 1) ^ (byte & 1 ? 0xedb88320 : 0);
  return byte;
});

/** Little-endian fields, each a [bytes, value] pair. */
function packed(...fields) {
  return Uint8Array.from(
    fields.flatMap(([size, value]) => Array.from({ length: size }, (_, at) => value >>> (8 * at))),
  );
}

/** A zip archive that stores the files as they are. */
export async function zipped(files) {
  const [parts, directory] = [[], []];
  let offset = 0;
  for (const file of files) {
    const name = new TextEncoder().encode(file.name);
    const bytes = new Uint8Array(await file.arrayBuffer());
    const sum = ~bytes.reduce((crc, byte) => (crc >>> 8) ^ CRC[(crc ^ byte) & 255], ~0);
    const [size, utf8] = [[4, bytes.length], 0x800];
    const shared = packed([2, 20], [2, utf8], [4, 0], [2, 33], [4, sum], size, size, [
      4,
      name.length,
    ]);
    parts.push(packed([4, 0x04034b50]), shared, name, bytes);
    directory.push(packed([4, 0x02014b50], [2, 20]), shared, packed([10, 0], [4, offset]), name);
    offset += 30 + name.length + bytes.length;
  }
  const [count, length] = [[2, files.length], new Blob(directory).size];
  const end = packed([4, 0x06054b50], [4, 0], count, count, [4, length], [4, offset], [2, 0]);
  return new File([...parts, ...directory, end], "portfolio.zip");
}

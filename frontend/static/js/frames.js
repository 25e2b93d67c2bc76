/** Fetches a stored episode's pictures, which the API sends as JPEGs that each follow their length. */

import { call } from "./api.js";

const LENGTH_BYTES = 4;

/** Returns null if the server has not drawn or decoded them yet. @param {string} path */
export async function fetchFrames(path) {
  const response = await call("GET", path);
  if (response.status === 202) return null;
  const content = await response.arrayBuffer();
  const frames = [];
  for (let offset = 0; offset < content.byteLength; ) {
    const first = offset + LENGTH_BYTES;
    offset = first + new DataView(content).getUint32(offset);
    frames.push(new Blob([content.slice(first, offset)]));
  }
  return frames;
}

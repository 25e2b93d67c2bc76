/** Sends a file in pieces, so that a dropped link costs one piece and not the upload. */

import { UnreachableError, call } from "./api.js";
import { sleep } from "./dom.js";

const RETRY_MS = 2000;
const MAX_TRIES = 30;

/** @param {number} id @param {Blob} file @param {number} pieceBytes @param {() => void} onPiece */
export async function upload(id, file, pieceBytes, onPiece) {
  /** @param {Event} event */
  const askFirst = (event) => event.preventDefault();
  addEventListener("beforeunload", askFirst);
  try {
    for (let offset = 0; offset < file.size; offset += pieceBytes) {
      await sendPiece(`transfers/${id}/file?offset=${offset}`, file.slice(offset, offset + pieceBytes));
      onPiece();
    }
  } finally {
    removeEventListener("beforeunload", askFirst);
  }
}

/** @param {string} path @param {Blob} piece */
async function sendPiece(path, piece) {
  for (let tries = 1; ; tries++) {
    try {
      return await call("PUT", path, piece);
    } catch (error) {
      if (!(error instanceof UnreachableError) || tries === MAX_TRIES) throw error;
      await sleep(RETRY_MS);
    }
  }
}

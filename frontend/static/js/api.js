/** The REST API, as the person who is signed in. */

import { toast } from "./dom.js";

export class UnreachableError extends Error {}

/** Throws an error whose message is for the person.
 * @param {string} method @param {string} path @param {unknown} [body] */
export async function call(method, path, body) {
  const token = document.querySelector('meta[name="csrf-token"]')?.getAttribute("content") ?? "";
  const isFile = body instanceof Blob;
  const response = await fetch(`/api/v1/${path}`, {
    method,
    headers: { "Content-Type": isFile ? "application/octet-stream" : "application/json", "X-CSRFToken": token },
    body: isFile ? body : JSON.stringify(body),
  }).catch(() => Promise.reject(new UnreachableError("The server does not answer.")));
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({ detail: `The server answered ${response.status}.` }));
  throw new Error(Array.isArray(detail) ? detail.map(({ msg }) => msg).join(" ") : detail);
}

/** As `call`, but returns the answer's JSON. @param {Parameters<typeof call>} request */
export const fetchJson = async (...request) => (await call(...request)).json();

/** Returns whether it worked. If not, the person has been told why.
 * @param {string} method @param {string} path @param {unknown} [body] */
export function attempt(method, path, body) {
  return call(method, path, body).then(
    () => true,
    (error) => (toast(error.message), false),
  );
}

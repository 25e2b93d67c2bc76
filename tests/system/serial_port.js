// Stands in for `navigator.serial`, with one port. See serial_port.py.
(() => {
  if (location.protocol === "about:") return;
  const socket = new WebSocket("BRIDGE_URL");
  socket.binaryType = "arraybuffer";
  const lost = () => new DOMException("The device has been lost.", "NetworkError");
  let [isPlugged, isOpen, incoming] = [false, false, null];

  const port = {
    readable: null,
    writable: null,
    async open({ baudRate }) {
      if (isOpen) throw new DOMException("The port is already open.", "InvalidStateError");
      if (!isPlugged) throw lost();
      [isOpen, serial.baudRate] = [true, baudRate];
      this.readable = new ReadableStream({ start: (controller) => (incoming = controller), cancel: () => void (incoming = null) });
      this.writable = new WritableStream({
        write(bytes) {
          if (!port.readable) throw lost();
          socket.send(bytes);
        },
      });
    },
    async close() {
      if (this.readable?.locked || this.writable?.locked) throw new TypeError("Cannot close a locked stream.");
      [isOpen, incoming, this.readable, this.writable] = [false, null, null, null];
    },
    forget: async () => localStorage.removeItem("serial-allowed"),
  };

  const serial = Object.assign(new EventTarget(), {
    getPorts: async () => (isPlugged && localStorage.getItem("serial-allowed") ? [port] : []),
    async requestPort() {
      if (!navigator.userActivation.isActive) throw new DOMException("It needs a user gesture.", "SecurityError");
      if (!isPlugged) throw new DOMException("No port selected by the user.", "NotFoundError");
      localStorage.setItem("serial-allowed", "yes");
      return port;
    },
  });
  Object.defineProperty(serial, "isOpen", { get: () => isOpen });
  Object.defineProperty(navigator, "serial", { value: serial });

  socket.onmessage = ({ data }) => {
    if (typeof data !== "string") return incoming?.enqueue(new Uint8Array(data));
    isPlugged = data === "connect";
    if (!isPlugged) {
      incoming?.error(lost());
      incoming = port.readable = null;
    }
    if (localStorage.getItem("serial-allowed")) serial.dispatchEvent(new Event(data));
  };
})();

"""The gateway between a da Vinci Research Kit and the server, and an emulator to try it on."""

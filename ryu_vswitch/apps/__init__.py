"""Other Ryu apps in our process: loading them, and fitting Ryu's stock ones beside ours."""

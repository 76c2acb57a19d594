{
  "targets": [
    {
      "target_name": "forku",
      "sources": [
        "native/addon/addon.cc",
        "native/addon/drain.cc",
        "native/addon/system.cc",
        "native/addon/watcher.cc"
      ],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS"],
      # Debian's node-gyp links its own libnode, which crashes any other Node that loads the addon.
      "libraries!": ["-lnode"],
      "cflags!": ["-fno-exceptions"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags_cc": ["-Wall", "-Wextra", "<!@(echo $WERROR)"]
    }
  ]
}

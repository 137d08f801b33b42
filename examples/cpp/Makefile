# On Debian: apt-get install g++ make pkg-config libgrpc++-dev libprotobuf-dev protobuf-compiler-grpc
# The protos are those of the checkout, or else those of the installed package.
INSTALLED = $(shell python3 -P -c "import dpos; print(dpos.__path__[0])")/protos
PROTOS ?= $(or $(wildcard ../../protos),$(INSTALLED))
STUBS := dpos/v1/market.pb.cc dpos/v1/market.grpc.pb.cc

tenant: tenant.cc $(STUBS)
	$(CXX) -std=c++17 -I. -o $@ $^ $$(pkg-config --cflags --libs grpc++ protobuf)

$(STUBS) &: $(PROTOS)/dpos/v1/market.proto
	protoc -I$(PROTOS) --cpp_out=. --grpc_out=. \
		--plugin=protoc-gen-grpc=$$(command -v grpc_cpp_plugin) dpos/v1/market.proto
